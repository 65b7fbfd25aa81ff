"""Telling a broken sensor from a working one."""

import math
from collections.abc import Mapping

from plant.instruments import timing
from plant.parts import Sensor

_FROZEN_MINUTES = 30  # a noisy reading never repeats for this long
_FROZEN_MINUTES_WITHOUT_NOISE = 360
_PROBATION_MINUTES = 15
_NEAR_TOP = 0.8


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
        self._below_top = dict.fromkeys(sensors, math.inf)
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
            # A reading that climbed to the top of its range is true; one that leapt there is not.
            self._below_top[signal] = value if value < high else self._below_top[signal]
            saturated = value == high and self._below_top[signal] > _NEAR_TOP * high
            self._last[signal] = value
            if math.isnan(value):
                fault = "missing"
            elif not low <= value <= high:
                fault = "impossible"
            elif self._unchanged[signal] >= self._patience[signal] and not saturated:
                fault = "frozen"
            else:
                if signal in self.faults:
                    self._probation[signal] -= 1
                    if not self._probation[signal]:
                        del self.faults[signal]
                continue
            self.faults[signal], self._probation[signal] = fault, _PROBATION_MINUTES
