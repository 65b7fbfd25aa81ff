"""The commands of `asmpc`."""

from pathlib import Path
from typing import Annotated

import typer

import studies
from studies.cli import options as o
from studies.cli.session import assignments, scenario_from, session

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,  # loading rich would double the time that --help takes
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"asmpc {version('asmpc')}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate, compare and tune the control of activated-sludge plants."""


@app.command()
def simulate(
    context: typer.Context,
    plant: o.PlantName,
    controller: o.ControllerName = None,
    settings: o.Assignments = None,
    influent: o.InfluentName = "dry",
    warmup: o.Warmup = None,
    skip: o.Skip = None,
    temperature: o.Temperature = None,
    costs: o.Costs = None,
    instruments: o.Instruments = None,
    seed: o.Seed = 0,
    integrator: o.Integrator = "rosenbrock",
    out: o.Out = None,
    as_json: o.AsJson = False,
) -> None:
    """Run one strategy and score it."""
    with session(out, as_json) as current:
        scenario = scenario_from(context)
        current.result = studies.simulate(
            scenario, controller, assignments(settings), progress=current.progress
        )


@app.command()
def compare(
    context: typer.Context,
    plant: o.PlantName,
    controllers: Annotated[
        str | None, typer.Option(help="The first is the baseline.", metavar="A,B,C")
    ] = None,
    settings: o.Assignments = None,
    influent: o.InfluentName = "dry",
    warmup: o.Warmup = None,
    skip: o.Skip = None,
    temperature: o.Temperature = None,
    costs: o.Costs = None,
    instruments: o.Instruments = None,
    seed: o.Seed = 0,
    integrator: o.Integrator = "rosenbrock",
    jobs: o.Jobs = None,
    out: o.Out = None,
    as_json: o.AsJson = False,
) -> None:
    """Rank strategies by cost. `--set NAME.KEY=VALUE` reaches one of them alone."""
    with session(out, as_json) as current:
        scenario = scenario_from(context)
        current.result = studies.compare(
            scenario, controllers, assignments(settings), jobs=jobs, progress=current.progress
        )


@app.command()
def init(
    preset: Annotated[str, typer.Argument(help="The preset to start from.")] = "bsm1",
    out: Annotated[
        Path, typer.Option(help="The file to write, or a folder for it.", metavar="FILE")
    ] = Path("plant.toml"),
) -> None:
    """Write a commented plant file to edit."""
    with session():
        path = studies.init_plant(preset, out if out.suffix else out / "plant.toml")
    print(f"Wrote {path}. Edit it, then run: asmpc compare {path} --out out")


@app.command("list")
def list_choices(as_json: o.AsJson = False) -> None:
    """Show the presets, the controllers and their settings."""
    from studies.cli.printing import print_choices

    print_choices(as_json)
