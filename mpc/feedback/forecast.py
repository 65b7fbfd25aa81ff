"""A forecast of the inflow, learnt from nothing but its own past."""

import numpy as np

from plant.maths import Array

_DAYS_BACK = np.arange(1.0, 8.0)
_WEEKS_BACK = 7 * np.arange(1.0, 4.0)
_SMOOTHING_DAYS = 1 / 48  # either side
_SMOOTHING_OFFSETS = _SMOOTHING_DAYS * np.array([-1, -1 / 3, 1 / 3, 1])
_WET_FROM = 1.2  # times the usual flow
_STORM_FROM = 1.5
_USUAL_MEMORY_DAYS = 2 / 24
_RUNOFF_MEMORY_DAYS = 12 / 24


class FlowForecast:
    """The usual flow for the time of day and week, plus the present departure fading away.

    The usual flow is a median of earlier days, so that one rainy day does not teach it rain.
    Samples come every `step` days; before there are any, the flow is `nominal`.
    """

    def __init__(self, nominal: float, step: float) -> None:
        self._nominal, self._step = nominal, step
        self._flows = np.full(round(22 / step), np.nan)
        self._times = step * (np.arange(-len(self._flows), 0) + 0.5)
        self._departure, self._usual_now = 0.0, nominal

    def learn(self, flow: float) -> None:
        """Add the mean flow over the step that has just ended; NaN if it is unknown."""
        self._flows = np.append(self._flows[1:], flow)
        self._usual_now = float(self.usual(np.array([-self._step / 2]))[0])
        if np.isfinite(flow):
            departure = flow - self._usual_now
            self._departure += min(1.0, self._step * 36) * (departure - self._departure)

    def usual(self, ahead: Array) -> Array:
        """The dry-weather flow so many days from now, m3/d."""
        daily = _median(self._earlier(ahead % 1, _DAYS_BACK + (ahead[:, None] < 0)))
        weekly = self._earlier(ahead, _WEEKS_BACK)
        # With one earlier week the median is a mean, and would bring that week's storm again.
        weekly[weekly > _STORM_FROM * daily[:, None]] = np.nan
        usual = _median(np.column_stack([daily, weekly]))
        return np.where(np.isnan(usual), self._nominal, usual)

    def expected(self, ahead: Array) -> tuple[Array, Array]:
        """The total flow, and the part of it that is sewage, so many days from now."""
        usual = self.usual(np.append(ahead, 0.0))
        runoff = max(0.0, self._departure - (_WET_FROM - 1) * usual[-1])
        sewage = usual[:-1] + (self._departure - runoff) * np.exp(-ahead / _USUAL_MEMORY_DAYS)
        sewage = np.maximum(sewage, 0.2 * usual[:-1])
        return sewage + runoff * np.exp(-ahead / _RUNOFF_MEMORY_DAYS), sewage

    def sewage(self, flow: float) -> float:
        """How much of the flow in the last step carried the load; rain only dilutes it."""
        if np.isnan(self._flows[-round(1 / self._step) - 3 :][0]):
            return flow
        return min(flow, _WET_FROM * self._usual_now)

    def _earlier(self, ahead: Array, days_back: Array) -> Array:
        wanted = (ahead[:, None] - days_back)[..., None] + _SMOOTHING_OFFSETS
        return np.asarray(np.interp(wanted, self._times, self._flows).sum(axis=2) / 4)


def _median(table: Array) -> Array:
    """Each row's median over its known values; ten times as fast as `np.nanmedian`."""
    ordered, known = np.sort(table, axis=1), np.isfinite(table).sum(axis=1)
    rows = np.arange(len(table))
    below, above = ordered[rows, np.maximum(known - 1, 0) // 2], ordered[rows, known // 2]
    return np.asarray((below + above) / 2)
