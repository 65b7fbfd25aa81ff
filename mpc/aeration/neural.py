"""A small network in place of the last aerated tank's DO loop."""

import math
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from mpc.aeration.weights import RETRAIN, Weights, command, scaled, signature
from mpc.panel import Panel
from mpc.pi import BenchmarkLoops, LastTankControl
from mpc.settings import setting
from plant.description.plant import Plant
from plant.errors import InputError
from plant.files.stored import read_stored
from plant.maths import clip, positive

INPUTS = ("last_aerated.do", "last.nh4")
OUTPUT = "last_aerated.kla"
FALLBACK = "neural.fallback"
"""The signal that is 1 while PI control has the KLa."""

_HANDOVER = 0.05  # of half an input's range: a sudden one would chatter on the edge


class Neural(LastTankControl):
    """A trained network sets the last aerated tank's KLa from its DO and the ammonium."""

    files = ("weights",)
    network: Weights | None = None
    train: Callable[[], Weights]
    """Set by the study that trains: gives the network for a plant that has none stored."""

    class Settings(BenchmarkLoops):
        weights: str | None = setting(None, "", "a file from `asmpc train`, else it trains itself")
        nh4_filter: float = setting(
            3.0, "min", "time constant of the filter on ammonium", low=0.1, high=60
        )
        do: float = setting(2.0, "g/m3", "DO set-point of the PI that stands in", low=0, high=8)

    @classmethod
    def is_usual(cls, plant: Plant) -> bool:
        return False  # it does as its teacher does

    def connect(self, panel: Panel) -> None:
        s, actuator = self.settings, panel.actuator(OUTPUT)
        readings = [panel.read(name) for name in INPUTS]
        # The network's bends would turn noise into air that nothing needs.
        readings[1] = panel.smooth("nh4", readings[1], s.nh4_filter, scale=2.0)
        network = self.network or (self._stored(panel) if s.weights else self.train())
        inputs = [
            scaled(x, panel.constant(f"in{i}.low", s.low), panel.constant(f"in{i}.high", s.high))
            for i, (x, s) in enumerate(zip(readings, network.inputs, strict=True))
        ]
        weights = [panel.constant(f"weight{i}", value) for i, value in enumerate(network.weights)]
        top = panel.constant("output.high", network.output.high)
        beyond = sum(positive(x - 1) + positive(-1 - x) for x in inputs)
        outside = clip(beyond / _HANDOVER, 0.0, 1.0)
        panel.show(FALLBACK, outside)
        limits = self.plant.actuators[actuator]
        kla = panel.pi(
            actuator,
            panel.constant("do", s.do) - readings[0],
            gain=s.do_gain,
            integral_time=s.do_ti,
            high=limits.high,
            start=limits.value,
            scale=limits.high,
            switch=(outside, clip(command(weights, inputs, top), 0.0, top)),
        )
        panel.drive(actuator, kla)
        self.hold_nitrate(panel)

    def finish(self, signals: pd.DataFrame) -> None:
        if share := (signals[FALLBACK] > 0).mean():
            self.warnings.append(
                f"PI control took over for {share:.1%} of the time: DO or ammonium lay outside "
                "the range that the network was trained on."
            )

    def _stored(self, panel: Panel) -> Weights:
        network = read_stored(Path(self.settings.weights), Weights, RETRAIN)
        theirs, ours = network.signature, signature(self.plant)
        differences = [
            f"{key} is {ours.get(key, 'absent')} and not {theirs.get(key, 'absent')}"
            for key in ours | theirs
            if not math.isclose(ours.get(key, 0), theirs.get(key, 0), rel_tol=0.05)
        ] + [
            f"it needs {panel.resolve(name)} and not {span.signal}"
            for name, span in zip((*INPUTS, OUTPUT), (*network.inputs, network.output), strict=True)
            if panel.resolve(name) != span.signal
        ]
        if differences:
            cause = f"this was trained for '{network.plant}', but here {differences[0]}"
            raise InputError(self.settings.weights, cause, "Run `asmpc train` on this plant.")
        return network
