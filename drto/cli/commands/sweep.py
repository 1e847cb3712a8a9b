"""`drto sweep`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from drto.cli.cluster import Cluster
from drto.cli.options import Json, Output, Plot, Set, Unset, read_case
from drto.cli.output import print_json, progress
from drto.cli.sections import print_sections

_VALUES = "KEY=VALUES"
_METHODS = "weighted-sum, goal, epsilon-constraint, nbi or nnc (the default)"


def command(
    case_files: Annotated[list[Path], typer.Argument(metavar="CASE...", help="One case file or more.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar=_VALUES, help="An axis of the grid: a,b,c or first:last:count."),
    ] = None,
    listed: Annotated[
        Path | None, typer.Option("--cases", metavar="FILE", help="A list of overrides, as CSV or TOML.")
    ] = None,
    sample: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LAW", help="Monte Carlo, such as k=normal(2,0.1) or k=uniform(5%)."),
    ] = None,
    samples: Annotated[int, typer.Option(min=1, help="How many samples.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Of the samples.")] = 0,
    hold: Annotated[bool, typer.Option("--hold", help="Play the nominal plan on each sample.")] = False,
    compare: Annotated[
        list[str] | None, typer.Option(metavar=_VALUES, help="Solver settings for performance profiles.")
    ] = None,
    metric: Annotated[Literal["seconds", "iterations"], typer.Option(help="What those compare.")] = "seconds",
    pareto: Annotated[str | None, typer.Option(metavar="METHOD", help=f"A front by {_METHODS}.")] = None,
    points: Annotated[int, typer.Option(min=2, help="The most points of the front.")] = 21,
    steady: Annotated[bool, typer.Option("--steady", help="Optimize the steady state.")] = False,
    timeout: Annotated[float, typer.Option(help="Seconds after which a case is killed.")] = 600.0,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes; by default one for each core.")] = None,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep finished cases in this journal, and skip those in it."),
    ] = None,
    cluster: Cluster = None,
    plot: Plot = None,
    output: Output = None,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Case studies, Monte Carlo, comparisons of solver settings, and Pareto fronts."""
    from drto.report.export import check_targets, write_output
    from drto.report.sweep import columns, summary, write_sweep_page
    from drto.studies.sweep.sweep import sweep
    from drto.studies.sweep.values import parse_axes, parse_pairs, read_list

    check_targets(output=output, plot=plot)
    cases = [read_case(each, assignments, removals) for each in case_files]
    with progress("sweeping") as show:
        found = sweep(
            *cases,
            vary=parse_axes(vary or ()),
            overrides=read_list(listed) if listed else (),
            sample=parse_pairs(sample or ()),
            samples=samples,
            seed=seed,
            hold=hold,
            compare=parse_axes(compare or ()),
            metric=metric,
            pareto=pareto,
            points=points,
            steady=steady,
            timeout=timeout,
            jobs=jobs,
            cluster=cluster,
            resume=resume,
            progress=show,
        )
    if output:
        write_output(output, found, columns(found))
    if plot:
        write_sweep_page(plot, ", ".join(each.name for each in cases[:3]), found)
    print_json(found) if as_json else print_sections(summary(found))
    raise typer.Exit(0 if any(each.status.acceptable for each in found.cases) else 1)
