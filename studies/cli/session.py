"""What surrounds every command: progress, errors with their exit status, and the outputs."""

import inspect
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import studies

if TYPE_CHECKING:
    from studies.running import Progress
    from studies.scenario import Scenario


@dataclass
class Session:
    """A command reports to `progress`, and leaves its `result` to be printed and saved."""

    progress: "Progress"
    result: Any = None


@contextmanager
def session(out: Path | None = None, as_json: bool = False) -> Iterator[Session]:
    """Exit with 2 on bad input and 1 on a failed computation, without a traceback."""
    from plant.errors import ComputationError, InputError
    from studies.cli import printing
    from studies.output import check_writable

    try:
        if out:
            check_writable(out)
        # Standard output is the result's alone, whatever a user's controller prints.
        with redirect_stdout(sys.stderr), printing.progress_bar() as progress:
            yield (current := Session(progress))
        if current.result is not None:
            printing.print_result(current.result, as_json)
            if out:
                print(f"Report: {studies.save(current.result, out)}", file=sys.stderr)
    except (InputError, ComputationError) as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    if getattr(current.result, "failures", None):
        raise typer.Exit(1)


def scenario_from(context: typer.Context) -> "Scenario":
    """The scenario that a command's options describe; they are named as its keywords are."""
    keywords = inspect.signature(studies.load_scenario).parameters
    return studies.load_scenario(**{k: v for k, v in context.params.items() if k in keywords})


def assignments(texts: Sequence[str] | None, option: str = "--set") -> dict[str, str]:
    """KEY=VALUE texts as a dictionary."""
    from plant.errors import InputError

    pairs = [text.rpartition("=") for text in texts or ()]
    for key, equals, value in pairs:
        if not key.strip() or not value.strip():
            raise InputError(option, f"'{key}{equals}{value}' is no assignment", "Write KEY=VALUE.")
    return {key.strip(): value.strip() for key, _, value in pairs}
