"""The slow loop that sets the waste flow to hold a sludge age or an MLSS, as an operator would."""

from plant.maths import Value, clip, minimum
from plant.numerics.ode import Ode

_ADJUSTING_DAYS = 1.0
# Of the loop on MLSS, per day. It settles in about two weeks, and ignores the daily swing.
_GAIN, _RESET, _TRACKING = 0.25, 0.02, 0.2


class Wasting:
    """Adds its states to `ode`, which has the parameter `srt` or `mlss`.

    The `flow` stays under `waste.flow.top`, and under the `inflow`.
    """

    def __init__(self, ode: Ode, inflow: Value, smoothing: float) -> None:
        self._ode, self._mean_inflow = ode, ode.parameters["plant.flow"]
        self._wanted = self._mean_inflow * ode.add_state("settler.wasting", 0.01, 0.01)
        top = minimum(ode.parameters["waste.flow.top"], 0.9 * inflow)
        self.flow = clip(self._wanted, 0.0, top, smoothing and 1e-4 * self._mean_inflow)

    def close(self, solids: Value, volume: Value, lost: Value, mlss: Value) -> None:
        """From the g of `solids` in the tanks of that `volume`, and the g/d that are `lost`."""
        ode, p = self._ode, self._ode.parameters
        if "srt" in p:
            turnover = 1 / p["srt"]
        else:
            excess, usual = mlss / p["mlss"] - 1, ode.add_state("settler.turnover", 0.1, 0.1)
            turnover = usual + _GAIN * excess
            ode.equations["settler.turnover"] = _RESET * excess + _TRACKING * (
                lost / solids - turnover
            )
        # Waste sludge is about twice as thick as the tanks'. Its true thickness swings with the
        # flow, and would bias the mean.
        lacking = (turnover * solids - lost) / (2 * solids / volume)
        change = (lacking + 4 * (self.flow - self._wanted)) / _ADJUSTING_DAYS
        ode.equations["settler.wasting"] = change / self._mean_inflow
