"""Adaptive receding-horizon optimal control of a switched tank."""

import math
import time as clock
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import model_validator

from costs.formulas import nitrification_energy
from costs.model import CostModel, Fine
from mpc.controller import SolveError, SolverLog, Truth, usual_ammonium
from mpc.panel import Panel
from mpc.settings import setting
from mpc.switching.aerators import FeedbackSettings, FeedbackSwitch
from mpc.switching.blower_limits import Switches
from mpc.switching.criterion import Criterion
from mpc.switching.greybox import predict
from mpc.switching.identifier import Identifier, Sample
from plant.description.plant import Plant
from plant.errors import InputError
from plant.flowsheet.instruments import noise_variance, reading_age
from plant.influent.typical import typical_sums
from plant.quantities import MINUTES_PER_DAY

if TYPE_CHECKING:
    from mpc.switching.integer import IntegerProgram

MOST_SEQUENCES = 2**16
LONGEST_HORIZON = 36

_PATIENCE_MINUTES = 5 * MINUTES_PER_DAY  # with a timer under which the estimates do not settle


class RHOC(FeedbackSwitch):
    """Self-tuning on/off control: learns the tank's rates, and picks the best switching ahead."""

    analysed = ("nh4", "no3")
    usual_interval = 20
    estimated: ClassVar = {
        "nh4_in": ("influent ammonium", "g/m3"),
        "r_nh": ("nitrification rate", "g/m3/d"),
        "r_no": ("denitrification rate", "g/m3/d"),
    }

    class Settings(FeedbackSettings):
        nh4: float = setting(2.0, "g/m3", "ammonium set-point", low=0, search=(0.5, 5))
        no3: float = setting(0.0, "g/m3", "nitrate set-point", low=0)
        weight: float | None = setting(
            3.0, "", "weight of ammonium against nitrate, or economic", low=0, search=(1.5, 15)
        )
        horizon: int = setting(1, "", "steps ahead", low=1, high=LONGEST_HORIZON)
        price_weight: float = setting(0.0, "", "weight of the bill for air; 1 is face value", low=0)
        floor: float = setting(0.3, "g/m3", "least ammonium and nitrate worth removing", low=0)
        penalty: float = setting(100.0, "", "weight of a shortfall under the floor", low=0)
        drift: float = setting(0.15, "", "share by which a rate may wander in a day", low=0, high=5)
        forgetting: float = setting(
            1.0, "", "a reading's weight after a day", positive=True, high=1
        )
        deadline: float = setting(60.0, "s", "longest mixed-integer solve", positive=True)

        @model_validator(mode="before")
        @classmethod
        def _read_economic(cls, given: Any) -> Any:
            economic = isinstance(given, Mapping) and given.get("weight") == "economic"
            return {**given, "weight": None} if economic else given

    def __init__(self, plant: Plant, costs: CostModel, settings: Any) -> None:
        super().__init__(plant, costs, settings)
        self.solver_log = self._log = SolverLog()

    @classmethod
    def defaults(cls, plant: Plant) -> dict[str, Any]:
        return super().defaults(plant) | {"nh4": usual_ammonium(plant)}

    def connect(self, panel: Panel) -> None:
        super().connect(panel)
        if panel.can_read("influent.flow"):
            panel.read("influent.flow")
        s, fines = self.settings, self.costs.fines
        nh4_price, self._no3_price = (
            sum(fines.get(n, Fine()).below + self.costs.levies.get(n, 0) for n in (own, "tn"))
            for own in ("nh4", "no3")
        )
        if (s.weight is None or s.price_weight) and not self._no3_price:
            cause = f"the cost model '{self.costs.name}' puts no price on nitrate to weigh against"
            remedy = "Use `--costs fines`, or give `weight` a number and leave `price_weight` out."
            raise InputError("settings of rhoc", cause, remedy)
        self._energy = nitrification_energy(self.costs, self.plant)
        if s.weight is None:
            # Air that the criterion pays for by itself must not be deducted here as well.
            air = 0.0 if s.price_weight else self.costs.energy_price * self._energy
            economic = round(max(nh4_price - air, 0.0) / self._no3_price, 4)
            self.settings = s.model_copy(update={"weight": economic})

    def start(self, truth: Truth | None) -> None:
        super().start(truth)
        s, plant = self.settings, self.plant
        self._volume = sum(t.volume for t in plant.tanks if t.name in plant.switched_tanks)
        self._flow = plant.influent.flow
        self._identifier = Identifier(
            typical_sums(plant)["nh4"],
            self._flow / self._volume,
            drift=s.drift,
            forgetting=s.forgetting,
            floor=s.floor,
        )
        # A move commits the blower for as long as its rules reach, so the plan must see that far.
        self._horizon = max(s.horizon, min(self.rules.memory, LONGEST_HORIZON))
        self._program: IntegerProgram | None = None
        self._settled = False

    def decide(self, time: float, readings: Mapping[str, float]) -> int | None:
        began, identifier = clock.perf_counter(), self._identifier
        if math.isfinite(flow := readings.get("influent.flow", math.nan)):
            self._flow = flow
        identifier.observe(self.minute, [self._sample(n, readings[n]) for n in self.signals])
        self.note_estimates(time, identifier.fit.estimate, identifier.fit.standard_error)
        self._settled = self._settled or identifier.settled
        move, reason, stand_in = None, self.watchdog.breakdown, "A timer"
        if self._settled and not reason:
            try:
                move = int(self._plan(time)[0])
            except SolveError as error:
                reason = str(error)
        elif not reason:
            if self.minute > _PATIENCE_MINUTES and not self.watchdog.faults:
                move, stand_in = self._explore(), "An ammonium band"
            if time >= 0:
                reason = "the estimates had not settled yet"
        if reason:
            self.fall_back(time, stand_in, reason)
        self._log.steps.append({"day": time, "seconds": clock.perf_counter() - began})
        return move

    def step(self, time: float, readings: Mapping[str, float]) -> Mapping[str, float]:
        commands = super().step(time, readings)
        self._identifier.record(self.past[-1], self._flow / self._volume)
        return commands

    def _explore(self) -> int:
        """A timer that gives too much air leaves too little ammonium to learn the rates from."""
        ammonium, wanted = self._identifier.state[0], self.settings.nh4
        return int(ammonium > wanted * (0.5 if self.past[-1] else 1.5))

    def _sample(self, signal: str, value: float) -> Sample:
        if (sensor := self.sensors.get(signal)) is None:
            return Sample(value, self.minute)
        return Sample(value, self.minute - reading_age(sensor, self.minute), noise_variance(sensor))

    def _plan(self, time: float) -> Switches:
        s, identifier, horizon = self.settings, self._identifier, self._horizon
        days, dilution = self.interval_minutes / MINUTES_PER_DAY, self._flow / self._volume
        free, response = predict(identifier.state, identifier.fit.estimate, days, dilution, horizon)
        air = np.zeros(horizon)
        if s.price_weight:
            tariff, middles = self.costs.tariff, time + days * (np.arange(horizon) + 0.5)
            price = tariff.expected(time, middles) if tariff else self.costs.energy_price
            # A horizon sees only a part of the ammonium that a step of air removes for good, so
            # it pays for only that part. At the whole price, a short one would never aerate.
            removed = -response[0].sum(axis=0)
            air = s.price_weight * price * self._energy / self._no3_price * removed
        criterion = Criterion(
            free, response, (s.weight, 1.0), (s.nh4, s.no3), s.floor, s.penalty, air
        )
        if (sequences := self.rules.sequences(self.past, horizon, MOST_SEQUENCES)) is not None:
            return criterion.cheapest(sequences)
        if self._program is None:
            from mpc.switching.integer import IntegerProgram  # cvxpy takes a second to load

            self._program = IntegerProgram(criterion, self.rules)
        return self._program.cheapest(criterion, self.past, s.deadline)
