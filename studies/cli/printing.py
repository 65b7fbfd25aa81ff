"""Results and progress in the terminal."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table

from studies import listing, wording
from studies.results import Comparison, Run
from studies.running import Progress
from studies.saving import to_json


def _console(stderr: bool = False) -> Console:
    # Without markup, a name such as "[red]" stays text. A pipe has no width to squeeze into.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere, a line whenever the work in hand changes."""
    console, said = _console(stderr=True), [""]
    label = bars.TextColumn("{task.description}", markup=False)
    columns = (bars.SpinnerColumn(), bars.BarColumn(), bars.TimeElapsedColumn(), label)
    with bars.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("preparing", total=1)

        def update(what: str, share: float) -> None:
            bar.update(task, description=what, completed=share)
            if what and what != said[0] and not console.is_terminal:
                print(f"Running {what}", file=sys.stderr)
            said[0] = what

        yield update


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], numbers: bool = True) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        table.add_column(
            heading, justify="right" if position and numbers else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    return table


def print_result(result: Run | Comparison, as_json: bool) -> None:
    """Print a result on standard output, and its warnings on standard error."""
    comparison = result if isinstance(result, Comparison) else Comparison([result], result)
    if as_json:
        sys.stdout.write(to_json(result))
    else:
        _print_comparison(comparison)
    for warning in wording.all_warnings(comparison):
        print(f"Warning: {warning}", file=sys.stderr)


def _print_comparison(comparison: Comparison) -> None:
    console, runs, scenario = _console(), comparison.runs, comparison.baseline.scenario
    console.print(
        f"{scenario.plant.name}: influent {scenario.influent.label}, days {scenario.skip:g} to "
        f"{scenario.influent.end:g}, {scenario.instruments} instruments, "
        f"{wording.unit_of_cost(scenario.costs.currency)} a day"
    )
    parts = [*wording.parts_in_use(runs), "total"]
    costs = ([r.controller, *(wording.amount(r.cost[part]) for part in parts)] for r in runs)
    console.print(_table(["strategy", *parts], costs))
    quality = (
        [
            run.controller,
            *(wording.amount(run.indices[index]) for index in ("eqi", "oci")),
            *(f"{run.effluent[name]['mean']:.2f}" for name in ("nh4", "tn")),
            *(f"{run.effluent[name]['violation_percent']:.1f}%" for name in ("nh4", "tn")),
        ]
        for run in runs
    )
    limits = [f"{name.upper()} > {scenario.costs.limits[name]:g}" for name in ("nh4", "tn")]
    console.print(_table(["strategy", "EQI", "OCI", "mean NH4", "mean TN", *limits], quality))
    for run in runs:
        if run.solver:
            console.print(
                f"{run.controller}: {run.solver['steps']} steps, {run.solver['fallbacks']} "
                f"fallbacks, median solve {1000 * run.solver['median_seconds']:.1f} ms"
            )
    console.print(wording.finding(comparison), style="bold")
    console.print(" ".join(wording.caveats(comparison)))


def print_choices(as_json: bool) -> None:
    """Print the presets, and each controller with its settings."""
    presets = listing.list_presets()["description"].to_dict()
    controllers = listing.list_controllers()["description"].to_dict()
    settings = listing.list_settings()
    by_controller = {
        name: settings.loc[[name]].droplevel(0).to_dict("index") if name in settings.index else {}
        for name in controllers
    }
    if as_json:
        described = {
            n: {"description": d, "settings": by_controller[n]} for n, d in controllers.items()
        }
        print(json.dumps({"format": 1, "presets": presets, "controllers": described}, indent=2))
        return
    console = _console()
    console.print(_table(["preset", ""], ([str(n), d] for n, d in presets.items()), numbers=False))
    for name, description in controllers.items():
        console.print(f"{name}: {description}", style="bold")
        rows = [
            [
                str(key),
                "" if s["default"] is None else str(s["default"]),
                s["unit"],
                s["description"],
            ]
            for key, s in by_controller[name].items()
        ]
        console.print(_table(["setting", "default", "unit", ""], rows, False) if rows else "")
