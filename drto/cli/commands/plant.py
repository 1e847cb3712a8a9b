"""`drto plant`."""

from typing import Annotated

import typer

from drto.cli.options import CaseFile, Json, Set, Unset, read_case
from drto.cli.output import cell, console, print_json, print_table


def command(
    case_file: CaseFile,
    speed: Annotated[float, typer.Option(help="How many times faster than real time the plant runs.")] = 1.0,
    host: Annotated[str, typer.Option(help="Where to listen. The server has no security.")] = "127.0.0.1",
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Serve the simulated plant over OPC UA."""
    from drto.plant.simulator.standalone import run_plant

    case, out = read_case(case_file, assignments, removals), console(stderr=as_json)
    realized = run_plant(case, speed=speed, host=host, tell=lambda news: out.print(news, soft_wrap=True))
    if as_json:
        print_json(realized)
        return
    out.print(
        f"Realized objective {cell(realized.objective)} in {realized.duration:g} {case.model.time_unit}"
    )
    print_table(
        "Constraints",
        ["Name", "Worst violation", "Mean violation", "Time violated"],
        [(name, *each.model_dump().values()) for name, each in realized.constraints.items()],
    )
