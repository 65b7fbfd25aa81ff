"""Telling a broken sensor from a working one."""

import math
from collections import deque
from collections.abc import Mapping

from plant.description.parts import Sensor
from plant.flowsheet.instruments import timing

_FROZEN_MINUTES = 30  # a noisy reading never repeats for this long
_FROZEN_MINUTES_WITHOUT_NOISE = 360
_REPEATS = 3  # further samples, where those are far apart
_REPEATS_AT_BOTTOM = 12  # there, half the noise is clipped to one value
_PROBATION_MINUTES = 15
_NEAR_TOP = 0.8
_LONGEST_GAP_MINUTES = 120  # a calibration is sat out, and a breakdown is not
_SWEEP_MINUTES = 60  # in which no tank's ammonium crosses most of a sensor's range
_SWEEP_SHARE = 0.6
_LEAST_SWEEP = 5.0  # g/m3
_SWEEPING = "sweeping its range"


class Watchdog:
    """Checks a reading of each sensor every so many `minutes`."""

    def __init__(self, sensors: Mapping[str, Sensor], minutes: int = 1) -> None:
        self._minutes = minutes
        self._ranges = {
            signal: sensor.range or (0.0, math.inf) for signal, sensor in sensors.items()
        }
        self._patience = {
            signal: (_FROZEN_MINUTES if sensor.noise else _FROZEN_MINUTES_WITHOUT_NOISE)
            for signal, sensor in sensors.items()
        }
        self._sampled = {
            signal: max(timing(sensor)[1], minutes - 1) for signal, sensor in sensors.items()
        }
        self._last = dict.fromkeys(sensors, math.nan)
        self._below_top = dict.fromkeys(sensors, math.inf)
        self._unchanged = dict.fromkeys(sensors, 0)
        self._probation = dict.fromkeys(sensors, 0)
        self._recent: dict[str, deque[float]] = {
            signal: deque(maxlen=_SWEEP_MINUTES // minutes + 1)
            for signal in sensors
            if signal.endswith(".nh4") and signal != "influent.nh4" and minutes <= _SWEEP_MINUTES
        }
        self._troubled_minutes = 0
        self.faults: dict[str, str] = {}
        """What is wrong with each sensor that cannot be trusted now."""

    @property
    def verdict(self) -> str:
        """The faults in words."""
        return "; ".join(f"the reading of {name} was {how}" for name, how in self.faults.items())

    @property
    def breakdown(self) -> str:
        """The verdict, unless all that is wrong is a gap short enough to sit out."""
        gap = set(self.faults.values()) <= {"missing"}
        return "" if gap and self._troubled_minutes <= _LONGEST_GAP_MINUTES else self.verdict

    def check(self, readings: Mapping[str, float]) -> None:
        """Take in the next readings."""
        for signal, (low, high) in self._ranges.items():
            value = readings[signal]
            if (
                low < value < high
                and value != self._last[signal]
                and signal not in self._recent
                and not self.faults
            ):
                # Nearly every reading, so it is worth a short way.
                self._unchanged[signal] = 0
                self._last[signal] = self._below_top[signal] = value
                continue
            self._unchanged[signal] = (
                self._unchanged[signal] + self._minutes if value == self._last[signal] else 0
            )
            # A reading that climbed to the top of its range is true; one that leapt there is not.
            self._below_top[signal] = value if value < high else self._below_top[signal]
            saturated = value == high and self._below_top[signal] > _NEAR_TOP * high
            self._last[signal] = value
            repeats = _REPEATS_AT_BOTTOM if value == low else _REPEATS
            patience = self._patience[signal] + repeats * self._sampled[signal]
            if math.isnan(value):
                fault = "missing"
            elif not low <= value <= high:
                fault = "impossible"
            elif self._unchanged[signal] >= patience and not saturated:
                fault = "frozen"
            elif self._sweeps(signal, value):
                fault = _SWEEPING
            else:
                if signal in self.faults:
                    self._probation[signal] -= self._minutes
                    if self._probation[signal] <= 0:
                        del self.faults[signal]
                continue
            self.faults[signal], self._probation[signal] = fault, _PROBATION_MINUTES
            if fault != _SWEEPING and signal in self._recent:
                self._recent[signal].clear()  # or the return to the truth would look like a sweep
        self._troubled_minutes = self._troubled_minutes + self._minutes if self.faults else 0

    def _sweeps(self, signal: str, value: float) -> bool:
        if (recent := self._recent.get(signal)) is None:
            return False
        recent.append(value)
        low, high = self._ranges[signal]
        # Once caught, less will do: the turn of a sweep spans only half as much.
        share = _SWEEP_SHARE / (2 if self.faults.get(signal) == _SWEEPING else 1)
        return max(recent) - min(recent) > max(share * (high - low), _LEAST_SWEEP)
