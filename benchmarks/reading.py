"""Reading a year of 1-minute data in 20 columns, and ten years, beside pandas' own reader."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import Row, in_own_process

_OURS = "import studies; assert studies.inspect_file(sys.argv[1]).columns.shape[0] == 20"
_PANDAS = (
    "import pandas; "
    "pandas.read_csv(sys.argv[1], sep=';', decimal=',', parse_dates=[0], dayfirst=True)"
)


def _write(path: Path, years: int) -> None:
    """With semicolons, decimal commas, the day first, and a status word now and then."""
    dice = np.random.default_rng(0)
    cells = np.char.replace(np.char.mod("%.3f", dice.uniform(0, 900, (10_007, 20))), ".", ",")
    cells[dice.random(cells.shape) < 0.001] = "Bad"
    rows = [";".join(row) for row in cells]
    clock = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)]
    with path.open("w") as file:
        file.write(";".join(["time", *(f"tag{i}" for i in range(20))]) + "\n")
        for n, day in enumerate(
            pd.date_range("2015-01-01", periods=365 * years).strftime("%d.%m.%Y")
        ):
            file.writelines(
                f"{day} {t};{rows[(1440 * n + i) % len(rows)]}\n" for i, t in enumerate(clock)
            )


def measure() -> Iterator[Row]:
    """Each in a process of its own, with its imports."""
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder, "data.csv"), 1)
        size = f"{path.stat().st_size / 1e6:.0f} MB"
        (seconds, peak), (peer, _) = (
            in_own_process(_OURS, str(path)),
            in_own_process(_PANDAS, str(path)),
        )
        yield Row("`inspect`, a year: seconds", size, seconds, at_most=10)
        yield Row("`inspect`, a year: peak MB", size, peak, at_most=1000)
        told = (
            f"{seconds:.1f} s against {peer:.1f} s; pandas is told the format, and leaves it text"
        )
        yield Row("`inspect`, a year: times as long as pandas", told, seconds / peer)
        _write(path, 10)
        longer, higher = in_own_process(_OURS, str(path))
        yield Row(
            "`inspect`, ten years: times as long",
            f"{longer:.0f} s",
            longer / seconds,
            at_most=11,
            timed=True,
        )
        yield Row(
            "`inspect`, ten years: times the memory", f"{higher:.0f} MB", higher / peak, at_most=11
        )
