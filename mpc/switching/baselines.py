"""The two usual ways to switch aeration: by the clock, and by ammonium."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from mpc.controller import Controller, Truth, usual_ammonium
from mpc.panel import AIR_SWITCH, Panel
from mpc.settings import setting
from mpc.switching.aerators import FeedbackSettings, FeedbackSwitch, SwitchSettings, wire_switch
from plant.description.plant import Plant
from plant.files.schema import EntryError


class Timer(Controller):
    """Air on and off by the clock, with a DO loop while it is on."""

    uses_prices = False

    class Settings(SwitchSettings):
        on_minutes: int = setting(60, "min", "time on", low=1, high=1440, search=(15, 150))
        off_minutes: int = setting(60, "min", "time off", low=1, high=1440, search=(15, 150))

    @classmethod
    def is_usual(cls, plant: Plant) -> bool:
        return FeedbackSwitch.is_usual(plant)

    def connect(self, panel: Panel) -> None:
        wire_switch(panel, self.settings)

    def start(self, truth: Truth | None) -> None:
        self._on = False

    def step(self, time: float, readings: Mapping[str, float]) -> Mapping[str, float]:
        self._on = not self._on
        self.interval_minutes = self.settings.on_minutes if self._on else self.settings.off_minutes
        return {AIR_SWITCH: self._on}


class AmmoniaBand(FeedbackSwitch):
    """Air on when ammonium has risen to `high`, and off when it has fallen to `low`."""

    uses_prices = False
    ordered = ("low", "high")
    analysed = ("nh4",)
    usual_interval = 5

    class Settings(FeedbackSettings):
        low: float = setting(1.5, "g/m3", "ammonium that stops the air", low=0, search=(0.5, 5))
        high: float = setting(2.5, "g/m3", "ammonium that starts the air", low=0, search=(0.5, 6))

        @model_validator(mode="after")
        def _check(self) -> Self:
            if self.low > self.high:
                cause = f"low, {self.low:g}, is above high, {self.high:g}"
                raise EntryError(("low",), cause, "Set both, with low at most high.")
            return self

    @classmethod
    def defaults(cls, plant: Plant) -> dict[str, Any]:
        return super().defaults(plant) | {
            "low": 0.75 * usual_ammonium(plant),
            "high": 1.25 * usual_ammonium(plant),
        }

    def decide(self, time: float, readings: Mapping[str, float]) -> int | None:
        if broken := self.watchdog.breakdown:
            self.fall_back(time, "A timer", broken)
            return None
        ammonium = readings[self.signals[0]]
        if ammonium >= self.settings.high:
            return 1
        return 0 if ammonium <= self.settings.low else self.past[-1]
