"""The commands of `asmpc`."""

import io
import os
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

import studies
from studies.cli import options as o
from studies.cli.session import session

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


def _quoted(argument: object) -> str:
    """For a command to copy. Double quotes are the only ones that every shell knows."""
    return str(argument) if re.fullmatch(r"[\w./\\:=-]+", str(argument)) else f'"{argument}"'


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate, compare and tune the control of activated-sludge plants."""
    for stream, errors in ((sys.stdout, "replace"), (sys.stderr, "backslashreplace")):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write to a file or a pipe in a code page that lacks most letters.
            keep = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if keep else "utf-8", errors=errors)


@app.command()
@o.with_scenario
def simulate(
    context: typer.Context,
    plant: o.PlantName,
    controller: o.ControllerName = None,
    settings: o.Assignments = None,
    out: o.Out = None,
    as_json: o.AsJson = False,
) -> None:
    """Run one strategy and score it."""
    from studies.cli.arguments import assignments, scenario_from

    with session(out, as_json) as current:
        scenario, given = scenario_from(context.params), assignments(settings, "--set")
        current.result = studies.simulate(scenario, controller, given, progress=current.progress)


@app.command()
@o.with_scenario
def compare(
    context: typer.Context,
    plant: o.PlantName,
    controllers: Annotated[
        str | None, typer.Option(help="The first is the baseline.", metavar="A,B,C")
    ] = None,
    settings: o.Assignments = None,
    optimise: Annotated[
        bool, typer.Option("--optimise", "--optimize", help="Tune each strategy before ranking.")
    ] = False,
    split: Annotated[
        bool, typer.Option("--split", help="Take economic MPC's gain apart: is MPC worth it?")
    ] = False,
    vary: o.Vary = None,
    fix: o.Fix = None,
    require: o.Require = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    store: o.Store = None,
    out: o.Out = None,
    as_json: o.AsJson = False,
) -> None:
    """Rank strategies by cost. `--set NAME.KEY=VALUE` reaches one of them alone."""
    from studies.cli.arguments import scenario_from, study_keywords

    with session(out, as_json) as current:
        current.result = studies.compare(
            scenario_from(context.params),
            controllers,
            optimise=optimise,
            split=split,
            progress=current.progress,
            **study_keywords(context.params),
        )


@app.command("optimize", hidden=True)
@app.command()
@o.with_scenario
def optimise(
    context: typer.Context,
    plant: o.PlantName,
    controller: o.ControllerName = None,
    settings: o.Assignments = None,
    vary: o.Vary = None,
    fix: o.Fix = None,
    require: o.Require = None,
    scenarios: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario",
            help="One of several, such as influent=rain,temperature=12,load=1.2,weight=0.3.",
            metavar="KEY=VALUE,...",
        ),
    ] = None,
    worst_case: Annotated[
        bool, typer.Option("--worst-case", help="Minimise the dearest scenario, not their mean.")
    ] = False,
    investment: o.Investment = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Stop at the steady-state optimum.")
    ] = False,
    rivals: Annotated[
        str | None,
        typer.Option(help="Strategies to rank against in the report.", metavar="A,B|none"),
    ] = None,
    samples: Annotated[int, typer.Option(help="Uncertain plants in the report.", metavar="N")] = 24,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    store: o.Store = None,
    out: o.Out = None,
    as_json: o.AsJson = False,
) -> None:
    """Find the settings that cost least.

    `--set` gives the present settings. With `--out`, the report's analyses are run too.
    """
    from studies.cli.arguments import study_keywords, weighted_scenarios

    with session(out, as_json) as current:
        cases, weights = weighted_scenarios(context.params)
        current.result = studies.optimise(
            cases,
            controller,
            weights=weights,
            worst_case=worst_case,
            investment=investment,
            quick=quick,
            rivals=() if rivals == "none" else rivals,
            samples=samples,
            progress=current.progress,
            **study_keywords(context.params),
        )


@app.command()
@o.with_scenario
def aeration(
    context: typer.Context,
    plant: o.PlantName,
    settings: o.Assignments = None,
    fractions: Annotated[
        str | None, typer.Option(help="Shares of the optimal DO to try.", metavar="0.95,0.9,...")
    ] = None,
    require: o.Require = None,
    investment: o.Investment = None,
    data: o.Data = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    as_json: o.AsJson = False,
) -> None:
    """Find how much air `adaptive-do` can save within the limits.

    With `--data`, the hyperbola is also fitted to measurements.
    """
    from studies.cli.arguments import assignments, reading_from, requirements, scenario_from

    with session(out, as_json) as current:
        current.result = studies.study_aeration(
            scenario_from(context.params),
            assignments(settings, "--set"),
            fractions=fractions.split(",") if fractions else None,
            require=requirements(require),
            investment=investment,
            data=data or None,
            reading=reading_from(context.params),
            jobs=jobs,
            scheduler=scheduler,
            progress=current.progress,
        )


@app.command()
@o.with_scenario
def train(
    context: typer.Context,
    plant: o.PlantName,
    teacher: Annotated[
        str | None, typer.Option(help="Whom to imitate. Default: ammonia-trim.", metavar="NAME")
    ] = None,
    settings: o.Assignments = None,
    out: Annotated[
        Path, typer.Option(help="Write weights.json and a report here.", metavar="DIR")
    ] = Path("network"),
    as_json: o.AsJson = False,
) -> None:
    """Train the neural controller on generated influent. `--set` reaches the teacher."""
    from studies.cli.arguments import assignments, scenario_from

    with session(out, as_json) as current:
        scenario, given = scenario_from(context.params), assignments(settings, "--set")
        current.result = studies.train(scenario, teacher, given, progress=current.progress)
    weights = _quoted(f"weights={out / 'weights.json'}")
    print(f"Use it with: --controller neural --set {weights}", file=sys.stderr)


@app.command()
@o.with_scenario
def rules(
    context: typer.Context,
    plant: o.PlantName,
    rule: Annotated[list[str] | None, o.many("A [[rule]] of the plant file.", "NAME")] = None,
    target: Annotated[
        str | None, typer.Option(help="With <= or >= for the side.", metavar="SIGNAL=VALUE")
    ] = None,
    handle: Annotated[
        list[str] | None, o.many("First the free one, then the one to set.", "NAME=LOW:HIGH")
    ] = None,
    disturbance: Annotated[
        list[str] | None, o.many("cod, tn, nh4, load, flow or temperature.", "NAME=LOW:HIGH")
    ] = None,
    hold: Annotated[list[str] | None, o.many("Another disturbance.", "NAME=VALUE")] = None,
    levels: Annotated[
        int | None, typer.Option(help="Values of each disturbance. Default: 4.", metavar="N")
    ] = None,
    form: Annotated[str | None, typer.Option(metavar="quadratic|hyperbolic")] = None,
    edge: Annotated[
        str | None, typer.Option(help="Of the window.", metavar="lowest|highest")
    ] = None,
    constrain: Annotated[
        list[str] | None, o.many("Such as a=positive or cod=decreasing.", "NAME=WORD")
    ] = None,
    settings: o.Assignments = None,
    out: o.Out = None,
    as_json: o.AsJson = False,
) -> None:
    """Derive algebraic control laws from the model, and check them in closed loop."""
    from studies.cli.arguments import assignments, rule_changes, scenario_from

    with session(out, as_json) as current:
        current.result = studies.derive_rules(
            scenario_from(context.params),
            rule,
            rule_changes(context.params),
            assignments(settings, "--set"),
            progress=current.progress,
        )


@app.command()
@o.with_reading
def calibrate(
    context: typer.Context,
    plant: o.PlantName,
    data: Annotated[list[Path], o.many("Measurements.", "FILE")],
    fit: Annotated[
        str | None, typer.Option(help="These constants. Default: the data choose.", metavar="A,B")
    ] = None,
    holdout: Annotated[
        float, typer.Option(help="The share of the days kept for the check.", metavar="SHARE")
    ] = 0.33,
    replay: Annotated[
        str, typer.Option(help="What drives a tank that has both measured.", metavar="do|air")
    ] = "do",
    influent: Annotated[
        list[str] | None, o.many("The influent, if the data do not hold it.", "NAME|FILE")
    ] = None,
    period: o.Period = None,
    out: Annotated[
        Path, typer.Option(help="Write calibrated.toml and a report here.", metavar="DIR")
    ] = Path("calibration"),
    as_json: o.AsJson = False,
) -> None:
    """Fit the model to measurements, check it on later days, and write a new plant file."""
    from studies.cli.arguments import reading_from
    from studies.output import check_not_replaced

    with session(out, as_json) as current:
        check_not_replaced(out / "calibrated.toml", plant)
        current.result = studies.calibrate(
            plant,
            data,
            fit=fit,
            holdout=holdout,
            replay=replay,
            influent=influent or None,
            period=period,
            reading=reading_from(context.params),
            progress=current.progress,
        )
    print(f"New plant file: {out / 'calibrated.toml'}", file=sys.stderr)


@app.command()
@o.with_reading
def inspect(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="CSV or other text, xlsx, Parquet or MAT.")],
    plant: Annotated[
        str | None, typer.Option(help="Also try this plant file's mapping.", metavar="FILE")
    ] = None,
    as_json: o.AsJson = False,
) -> None:
    """Show how a data file is understood, and draft its mapping for the plant file."""
    from studies.cli.arguments import reading_from

    with session(None, as_json) as current:
        current.result = studies.inspect_file(file, plant, reading_from(context.params))


@app.command()
def init(
    preset: Annotated[str | None, typer.Argument(help="Start from this preset instead.")] = None,
    out: Annotated[
        Path, typer.Option(help="The file to write, or a folder for it.", metavar="FILE")
    ] = Path("plant.toml"),
) -> None:
    """Write a commented plant file to fill in."""
    with session():
        path = studies.init_plant(preset, out if out.suffix else out / "plant.toml")
    print(f"Wrote {path}. Edit it, then run: asmpc compare {_quoted(path)} --out out")


@app.command("list")
def list_choices(as_json: o.AsJson = False) -> None:
    """Show the presets, the controllers and their settings."""
    from studies.cli.printing import print_choices

    print_choices(as_json)
