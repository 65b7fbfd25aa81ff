"""Results and progress in the terminal."""

import json
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table

from studies import listing
from studies.interrupts import stop_if_interrupted
from studies.presenters import presenter_of
from studies.report.summary import Grid
from studies.report.us_units import summary_in_us_units
from studies.results import Progress, Result
from studies.saving import to_json

_SECONDS_PER_LINE = 60
_RUNS_PER_LINE = 20


def _console(stderr: bool = False) -> Console:
    # Without markup, a name such as "[red]" stays text. A pipe has no width to squeeze into.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere, a line when the work in hand changes, and now and then."""
    console, said, since = _console(stderr=True), [""], [time.monotonic()]
    count: Counter[str] = Counter()
    label = bars.TextColumn("{task.description}", markup=False)
    columns = (bars.SpinnerColumn(), bars.BarColumn(), bars.TimeElapsedColumn(), label)
    with bars.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("preparing", total=1)

        def update(what: str, share: float | None) -> None:
            stop_if_interrupted()
            count[what] += 1
            text = f"{what}: {count[what]} runs" if share is None else what
            bar.update(task, description=text, completed=share or 0)
            if what and what != said[0] and not console.is_terminal:
                print(f"Running {what}", file=sys.stderr)
            elif share is None and not count[what] % _RUNS_PER_LINE and not console.is_terminal:
                print(f"Running {text}", file=sys.stderr)
            elif what and share and time.monotonic() > since[0] + _SECONDS_PER_LINE:
                since[0] = time.monotonic()
                if not console.is_terminal:
                    print(f"Running {what}: {share:.0%}", file=sys.stderr)
            said[0] = what

        yield update


def _table(grid: Grid) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(grid.headings):
        table.add_column(
            heading, justify="right" if position and grid.numbers else "left", overflow="fold"
        )
    for row in grid.rows:
        table.add_row(*row)
    return table


def print_result(result: Result, as_json: bool) -> None:
    """Print a result on standard output, and its warnings on standard error."""
    summary, console = presenter_of(result).summarise(result), _console()
    if summary.units == "us":
        summary = summary_in_us_units(summary)
    if as_json:
        sys.stdout.write(to_json(result))
    else:
        for block in (summary.heading, *summary.body):
            # Text is left to the terminal to wrap, so that a formula or a draft can be copied.
            text = isinstance(block, str)
            console.print(block if isinstance(block, str) else _table(block), soft_wrap=text)
        for words, style in ((summary.finding, "bold"), (" ".join(summary.caveats), None)):
            if words:
                console.print(words, style=style)
    for warning in summary.warnings:
        print(f"Warning: {warning}", file=sys.stderr)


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
    console.print(_table(Grid(["preset", ""], [[str(n), d] for n, d in presets.items()], False)))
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
        console.print(_table(Grid(["setting", "default", "unit", ""], rows, False)) if rows else "")
