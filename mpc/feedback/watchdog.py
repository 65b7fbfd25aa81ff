"""Telling a broken sensor from a working one."""

import math
from collections.abc import Mapping

from plant.instruments import timing
from plant.parts import Sensor

_FROZEN_MINUTES = 30  # a noisy reading never repeats for this long
_FROZEN_MINUTES_WITHOUT_NOISE = 360
_PROBATION_MINUTES = 15


class Watchdog:
    """Checks a reading of each sensor every minute."""

    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        self._ranges = {
            signal: sensor.range or (0.0, math.inf) for signal, sensor in sensors.items()
        }
        self._patience = {
            signal: (_FROZEN_MINUTES if sensor.noise else _FROZEN_MINUTES_WITHOUT_NOISE)
            + 3 * timing(sensor)[1]
            for signal, sensor in sensors.items()
        }
        self._last = dict.fromkeys(sensors, math.nan)
        self._unchanged = dict.fromkeys(sensors, 0)
        self._probation = dict.fromkeys(sensors, 0)
        self.faults: dict[str, str] = {}
        """What is wrong with each sensor that cannot be trusted now."""

    def check(self, readings: Mapping[str, float]) -> None:
        """Take in this minute's readings."""
        for signal, (low, high) in self._ranges.items():
            value = readings[signal]
            self._unchanged[signal] = (
                self._unchanged[signal] + 1 if value == self._last[signal] else 0
            )
            self._last[signal] = value
            if math.isnan(value):
                fault = "missing"
            elif not low <= value <= high:
                fault = "impossible"
            elif self._unchanged[signal] >= self._patience[signal]:
                fault = "at the top of its range" if value == high else "frozen"
            else:
                if signal in self.faults:
                    self._probation[signal] -= 1
                    if not self._probation[signal]:
                        del self.faults[signal]
                continue
            self.faults[signal], self._probation[signal] = fault, _PROBATION_MINUTES
