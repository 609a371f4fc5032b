"""`drospec generate`, with a command for each family."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from typer import Argument, Option, Typer

from dro_spec.cli import options
from dro_spec.cli.conventions import Group, command, examples
from dro_spec.cli.options import count
from dro_spec.cli.shared import check_destination, write_problem

app = Typer(
    cls=Group,
    help="Write a random instance of one of the paper's families.",
    epilog=examples("generate relief --size medium --seed 3 -o relief.toml"),
    subcommand_metavar="FAMILY [ARGS]...",
)


@dataclass
class Network:
    """The flags of the two families of relief supplies."""

    depots: Annotated[int | None, count("how many depots hold stock")] = None
    zones: Annotated[int | None, count("how many zones have an uncertain demand")] = None
    arcs_per_zone: Annotated[int | None, count("how many depots can serve each zone")] = None
    samples: Annotated[int | None, count("how many samples of demand to draw")] = None
    no_total_rows: Annotated[bool, Option("--no-total-rows", help="leave total demand free: a box")] = False

    def keywords(self) -> dict[str, Any]:
        return vars(self) | {"no_total_rows": None, "total_rows": not self.no_total_rows}


def _generate(family: str, output: str | None, *inputs: str, **flags: Any) -> int:
    """A flag that is left out keeps the family's default."""
    from dro_spec.readers import generators

    check_destination(output, *inputs)
    given = {name: value for name, value in flags.items() if value is not None}
    write_problem(getattr(generators, family)(*inputs, **given), output)
    return 0


@command(app, "relief", "generate relief --depots 5 --zones 10 -o ten.toml")
def relief(
    output: options.ProblemOutput = None,
    seed: options.Seed = 0,
    *,
    network: Network,
    size: Annotated[
        Literal["small", "medium", "large"],
        Option(metavar="NAME", case_sensitive=False, help="the paper's size, which the other flags alter"),
    ] = "small",
) -> int:
    """Relief supplies on a random network."""
    return _generate("relief", output, size=size, seed=seed, **network.keywords())


@command(app, "daskin", "generate daskin capitals.csv -o capitals.toml")
def daskin(
    locations: Annotated[
        str, Argument(metavar="LOCATIONS", help="a table of places, coordinates and populations")
    ],
    output: options.ProblemOutput = None,
    seed: options.Seed = 0,
    *,
    network: Network,
) -> int:
    """Relief supplies between real places."""
    return _generate("daskin", output, locations, seed=seed, **network.keywords())


@command(app, "simplices", "generate simplices --factors 8 -o simplices.toml")
def simplices(
    output: options.ProblemOutput = None,
    seed: options.Seed = 0,
    groups: Annotated[int | None, count("how many simplices")] = None,
    vertices: Annotated[
        int | None,
        Option("--options", metavar="N", parser=options.positive, help="how many vertices each has"),
    ] = None,
    factors: Annotated[int | None, count("how many uncertain values")] = None,
    levers: Annotated[int | None, count("how many first-stage variables")] = None,
) -> int:
    """A second stage whose dual is a product of simplices."""
    return _generate(
        "simplices", output, seed=seed, groups=groups, options=vertices, factors=factors, levers=levers
    )


@command(app, "newsvendor", "generate newsvendor --items 20 -o items.toml")
def newsvendor(
    output: options.ProblemOutput = None,
    seed: options.Seed = 0,
    items: Annotated[int | None, count("how many items")] = None,
) -> int:
    """Many independent items."""
    return _generate("newsvendor", output, seed=seed, items=items)
