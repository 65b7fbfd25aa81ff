"""Following a rule of thumb."""

import pandas as pd

from mpc.controller import Controller, move_handle
from mpc.panel import Panel
from mpc.rules.law import Law, disturbance, load_law
from mpc.settings import Settings as BaseSettings
from mpc.settings import setting
from plant.description.plant import Plant
from plant.errors import InputError
from plant.maths import Value, clip
from plant.quantities import MINUTES_PER_DAY


class RuleOfThumb(Controller):
    """Sets two handles by a law from `asmpc rules`, on the smoothed influent."""

    uses_prices = False
    files = ("law",)
    law: Law | None = None

    class Settings(BaseSettings):
        law: str | None = setting(None, "", "a file from `asmpc rules`")
        free: float | None = setting(None, "", "the law's free handle, by default its usual value")
        smoothing: float = setting(
            1.0, "d", "time constant of the filter on the influent", low=0.002
        )

    @classmethod
    def is_usual(cls, plant: Plant) -> bool:
        return False

    def search_ranges(self) -> dict[str, tuple[float, float]]:
        free = self._law.free
        return {"free": (free.low, free.high)} if free.low < free.high else {}

    def connect(self, panel: Panel) -> None:
        s = self.settings
        if not (self.law or s.law):
            remedy = "Derive one with `asmpc rules PLANT --out DIR`, and give `--set law=FILE`."
            raise InputError("settings of law", "there is no law to follow", remedy)
        self._law = law = self.law or load_law(s.law)
        self.settings = s.model_copy(update={"free": law.usual if s.free is None else s.free})
        if law.plant != self.plant.name:
            self.warnings.append(f"The law '{law.name}' was derived for the plant '{law.plant}'.")

        def smooth(name: str, signal: Value, scale: float) -> Value:
            return panel.smooth(name, signal, MINUTES_PER_DAY * s.smoothing, scale)

        inputs = {}
        for span in law.disturbances:
            name, size = span.name, max(abs(span.high), 1.0)
            value = disturbance(name, panel.read)
            if name in ("cod", "tn", "nh4"):  # weighted by flow, as the law's were
                share = panel.read("influent.flow") / panel.constant(
                    f"{name}.flow", self.plant.influent.flow
                )
                value = smooth(name, share * value, size) / (
                    smooth(f"{name}.share", share, 1) + 1e-9
                )
            else:
                value = smooth(name, value, size)
            # A parabola turns outside the range that it was fitted on.
            ends = (panel.constant(f"{name}.{end}", getattr(span, end)) for end in ("low", "high"))
            inputs[name] = clip(value, *ends)
        factors = {
            name: [panel.constant(f"{name}{i}", factor) for i, factor in enumerate(values)]
            for name, values in law.coefficients.items()
        }
        free = panel.constant("free", self.settings.free)
        if law.free.name.endswith(".volume"):
            self.settings = s.model_copy(update={"free": self.plant.adjustable.get(law.free.name)})
            free = panel.constant("volume", self.settings.free or law.usual)
        else:
            move_handle(panel, law.free.name, free)
        move_handle(panel, law.sets.name, law.evaluate(free, inputs, factors))

    def finish(self, signals: pd.DataFrame) -> None:
        law, flow = self._law, signals["influent.flow"]

        def mean(name: str) -> float:
            weighted = name not in ("influent.flow", "influent.temperature")
            return float(
                (signals[name] * flow).sum() / flow.sum() if weighted else signals[name].mean()
            )

        names = [*(span.name for span in law.disturbances), *law.held]
        values = {name: disturbance(name, mean) for name in names}
        self.warnings += law.doubts(values | {law.free.name: self.settings.free})
