"""The time to forecast a record, and to advise from its end."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import studies
from benchmarks.common import Row

_SIGNALS = ["influent.flow", "aerobic1.do", "aerobic2.do", "aerobic2.nh4", "aerobic2.no3"]


def _run(*arguments: object) -> tuple[float, Any]:
    began = time.perf_counter()
    command = [sys.executable, "-m", "studies", *map(str, arguments), "--json"]
    done = subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began, json.loads(done.stdout)


def measure() -> Iterator[Row]:
    """Whole commands that have compiled before, on a simulated record of `asmpc init`'s plant."""
    with tempfile.TemporaryDirectory() as name:
        plant = studies.init_plant("predenitrifying", Path(name, "plant.toml"))
        series = studies.simulate(studies.load_scenario(plant, period="90:180")).series
        days = np.arange(90 * 288) / 288
        frame = pd.DataFrame({s: np.interp(days, series.index, series[s]) for s in _SIGNALS})
        frame *= np.random.default_rng(0).normal(1, 0.02, frame.shape)
        frame.index = pd.date_range("2025-04-01", periods=len(days), freq="5min", name="time")
        for length in (30, 90):
            frame.iloc[: 288 * length].to_csv(Path(name, f"{length}.csv"))
        advise = ["advise", plant, "--data", Path(name, "90.csv"), "--now", "end"]
        _run(*advise)
        seconds, advice = _run(*advise)
        if advice["status"] != "ok":
            raise SystemExit(f"No advice was given: {advice['reasons']}")
        yield Row("`advise`: seconds", "the whole command", seconds, at_most=10)
        short, long = (
            _run("forecast", plant, "--data", Path(name, f"{n}.csv"), "--out", Path(name, "out"))[0]
            for n in (30, 90)
        )
    yield Row("`forecast` of 90 days: seconds", "with its report", long, at_most=60)
    yield Row(
        "90 days against 30: times as long",
        f"{long:.1f} s against {short:.1f} s",
        long / short,
        at_most=3.3,
    )
