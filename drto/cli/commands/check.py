"""`drto check`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from drto.cli.options import CaseFile, Json, Set, Unset, read_case
from drto.cli.output import print_json, progress
from drto.errors import CaseError

_SAVE = "Write the case as one .toml file that needs no other, and no Python."


def command(
    case_file: CaseFile,
    plant: Annotated[
        bool, typer.Option("--plant", help="Also look up every tag on the plant's server.")
    ] = False,
    save: Annotated[Path | None, typer.Option("--save", metavar="FILE", help=_SAVE)] = None,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Check a case's structure, units and start."""
    from drto.case.files import saved
    from drto.case.findings import Check, Finding
    from drto.report.export import check_writable, write_text

    try:
        if save:
            check_writable(save, (".toml",))
            if save.exists():
                raise CaseError(f"{save} is there already; name another file")
        case = read_case(case_file, assignments, removals)
        if save:
            write_text(save, saved(case))
    except CaseError as error:
        result = Check(ok=False, findings=[Finding.of(error, "case")])
    else:
        from drto.studies.check import check

        with progress("checking"):
            result = check(case, plant=plant)
    for finding in result.findings:
        print(f"{finding.severity}: {finding.message}", file=sys.stderr)
    print_json(result) if as_json else print(result.summary())
    failed = {each.subject for each in result.findings if each.severity == "error"}
    raise typer.Exit(2 if failed - {"plant"} else 1 if failed else 0)
