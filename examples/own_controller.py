"""A controller of one's own.

asmpc compare bsm1 --controllers bsm1-pi,examples/own_controller.py:AmmoniumSwitch
"""

from collections.abc import Mapping

import mpc


class AmmoniumSwitch(mpc.Controller):
    """Raises the DO set-point of all aerated tanks while ammonium is high."""

    class Settings(mpc.Settings):
        threshold: float = mpc.setting(1.5, "g/m3", "ammonium level", low=0, search=(0.5, 4))

    reads = ("last.nh4",)
    sets = ("do",)
    interval_minutes = 10

    def step(self, time: float, readings: Mapping[str, float]) -> Mapping[str, float]:
        return {"do": 2.5 if readings["last.nh4"] > self.settings.threshold else 0.6}
