"""`drospec rules` and `report`: the commands that compare the optimum with simpler answers."""

from typing import Annotated, Any

from typer import Option, Typer

from dro_spec.cli import console, options
from dro_spec.cli.conventions import command
from dro_spec.cli.progress import Progress
from dro_spec.cli.shared import Effort, check_destination, destination, loaded, named_after

# Kept back from the time limit of a report, for loading matplotlib and drawing.
_DRAWING_SECONDS = 3.0

app = Typer()


@command(app, "rules", "rules stock.toml", 'rules stock.toml --feature "max(demand[north] - 40, 0)"')
def rules(
    file: options.ProblemFile,
    features: Annotated[
        list[str] | None,
        Option(
            "--feature",
            metavar="EXPR",
            help="a feature of your own rule: affine in the uncertain values, under max, min and abs; "
            "repeatable",
        ),
    ] = None,
    as_json: options.AsJson = False,
    overrides: options.Overrides = None,
    max_pieces: options.MaxPieces = None,
    gap: options.Gap = options.GAP,
    time_limit: options.TimeLimit = None,
    backend: options.Backend = options.BACKEND,
    threads: options.Threads = None,
) -> int:
    """Say which simple decision rules are exact, and what the others lose."""
    effort = Effort(gap, time_limit, backend, threads)
    from dro_spec.analysis.rules import rules as compare

    with Progress("comparing decision rules"):
        problem = loaded(file, overrides, deadline=effort.deadline)
        comparison = compare(problem, features=features or [], max_pieces=max_pieces, **effort.keywords())
    console.show(comparison, as_json=as_json)
    return console.STOPPED if comparison.status == "limit" else 0


@command(app, "report", "report stock.toml", 'report stock.toml --along "demand[north]" -o north.html')
def report(
    file: options.ProblemFile,
    output: Annotated[str | None, options.output("the page to write; STEM.report.html if left out")] = None,
    along: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="an uncertain value to draw the policy along; give it once or twice"),
    ] = None,
    overrides: options.Overrides = None,
    max_pieces: options.MaxPieces = None,
    gap: options.Gap = options.GAP,
    time_limit: options.TimeLimit = None,
    backend: options.Backend = options.BACKEND,
    threads: options.Threads = None,
) -> int:
    """Solve, and write one HTML page that explains the result."""
    effort = Effort(gap, time_limit, backend, threads)
    from dro_spec.cli.solving import solved
    from dro_spec.reporting import positions_along
    from dro_spec.reporting import report as build

    path = output or named_after(file, ".report.html")
    check_destination(path, file)
    with Progress("reading the problem") as progress:
        problem = loaded(file, overrides, path, deadline=effort.deadline)
        positions_along(problem, along or [])  # a misspelt name is refused before the solve
        result = solved(problem, progress, max_pieces=max_pieces, **effort.keywords(share=0.6))
        progress.text = "comparing and drawing"
        limit: dict[str, Any] = {}
        if time_limit is not None:
            limit["time_limit"] = max(0.0, effort.deadline.remaining - _DRAWING_SECONDS)
        page = build(problem, result, along=along or [], backend=backend, threads=threads, **limit)
    with destination(path) as stream:
        stream.write(page.html)
    if path != "-":
        console.say_line(f"{problem.name}: {result.summary().headline}")
        console.say_line(f"Wrote {path}. It opens in any browser, offline.")
    return console.STOPPED if result.status == "limit" else 0
