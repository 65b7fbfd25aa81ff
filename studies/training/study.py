"""Teaching the neural controller to do as another controller does."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mpc.aeration.network import fit_network
from mpc.aeration.neural import INPUTS, OUTPUT, Neural
from mpc.aeration.weights import RETRAIN, UNITS, Span, Weights, scaled, signature
from mpc.controller import Controller
from plant.errors import InputError
from plant.files.folders import cache_folder
from plant.files.stored import read_stored
from plant.files.writing import write_atomically
from plant.influent.generator import generate_influent
from plant.maths import Array
from plant.numerics.memo import Memo
from studies.loop.closed_loop import Case, run_closed_loop, run_closed_loops, unless_failed
from studies.loop.loading import PlantLike, as_scenario, load_scenario
from studies.loop.scenario import Scenario, idealised
from studies.loop.strategy import ControllerLike, Strategy, plant_settings, wire
from studies.results import Progress
from studies.training.result import Training
from studies.workers.tasks import source_digest

TEACHER = "ammonia-trim"
_LESSONS = (("dry", 1.0), ("storm", 0.8), ("rain", 1.2))  # weather and load
_ROWS_PER_LESSON = 1000
_PULL = 0.3  # of the KLa's range, per g/m3 of DO under the teacher's
_STRAY = 0.5  # g/m3

_trained: Memo[Weights] = Memo()


def train(
    scenario: Scenario | PlantLike,
    teacher: ControllerLike | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    progress: Progress | None = None,
) -> Training:
    """Train the neural controller from `teacher` with those `settings`.

    It learns on generated influent, with the scenario's plant, instruments and seed, from a
    teacher that has ideal instruments. The scenario's own influent only serves to compare it
    with the teacher afterwards.
    """
    scenario, strategy = (
        as_scenario(scenario),
        self_training(Strategy.of(teacher or TEACHER, settings)),
    )
    network = _learn(scenario, strategy, progress)
    if progress:
        progress("the comparison", 0.9)
    pair = (strategy, _pupil(network, strategy))
    return Training(network, [run_closed_loop(scenario, one) for one in pair])


def self_training(strategy: Strategy) -> Strategy:
    """The strategy, made able to train itself if it is the neural controller."""
    return (
        replace(strategy, equip=_offer_network)
        if issubclass(strategy.code.load(), Neural)
        else strategy
    )


def _offer_network(controller: Controller, scenario: Scenario) -> None:
    assert isinstance(controller, Neural)
    controller.train = partial(default_network, scenario)


def default_network(scenario: Scenario) -> Weights:
    """The network that `train` gives for this plant by default; it is trained only once."""
    plant = scenario.plant
    described = [source_digest(), plant.model_dump(), plant.biology.text, scenario.instruments]
    key = hashlib.sha256(json.dumps(described, default=repr).encode()).hexdigest()[:24]
    path = cache_folder() / f"network-{key}.json"

    def find() -> Weights:
        with suppress(InputError):
            return read_stored(path, Weights, RETRAIN)
        logging.getLogger("asmpc").warning("Training the network for %s, once.", plant.name)
        network = _learn(
            load_scenario(plant, instruments=scenario.instruments), Strategy.of(TEACHER)
        )
        with suppress(InputError):  # a cache that cannot be written only costs time
            write_atomically({path: network.model_dump_json()})
        return network

    return _trained.get(key, find)


def _pupil(network: Weights, teacher: Strategy) -> Strategy:
    changes = plant_settings(teacher.settings, teacher.code)
    return Strategy.of(type("neural", (Neural,), {"network": network}), changes)


def _lessons(scenario: Scenario) -> list[Scenario]:
    """Each with a shifted daily pattern and noise of its own, so that none is the test."""
    plant, lessons = scenario.plant, []
    for number, (weather, load) in enumerate(_LESSONS, start=1):
        generate = partial(generate_influent, mean=plant, shift_hours=7 * number)
        lesson = load_scenario(
            plant,
            influent=generate(weather),
            warmup=generate("dry", days=7),
            load=load,
            skip=0,
            instruments=scenario.instruments,
            seed=len(_LESSONS) * scenario.seed + number,
        )
        lessons.append(replace(lesson, costs=scenario.costs))
    return lessons


def _learn(scenario: Scenario, teacher: Strategy, progress: Progress | None = None) -> Weights:
    wiring = wire(scenario, teacher)
    actuator, signals = wiring.panel.actuator(OUTPUT), [wiring.panel.resolve(n) for n in INPUTS]
    for name in INPUTS:
        wiring.panel.read(name)  # refuses now if the network would lack a sensor
    if actuator not in wiring.panel.driven:
        cause = f"{teacher.label} does not move {actuator}, so it has nothing to teach"
        raise InputError("teacher", cause, f"Choose another, such as {TEACHER}.")
    top, lessons = wiring.plant.actuators[actuator].high, _lessons(scenario)
    dice = np.random.default_rng(scenario.seed)

    def attend(strategy: Strategy, on: Sequence[Scenario], done: float) -> list[pd.DataFrame]:
        if progress:
            progress(f"{strategy.label} on generated influent", done)
        runs = map(unless_failed, run_closed_loops([Case(lesson, strategy) for lesson in on]))
        return [run.series.iloc[:-1][[*signals, actuator]] for run in runs]

    def examples(
        taught: Sequence[pd.DataFrame], met: Sequence[pd.DataFrame], stray: float
    ) -> Array:
        """Rows of DO and ammonium as `met`, with the KLa that leads back to the teacher's DO.

        A teacher that holds its DO gives no example of what to do when that is off, and one
        that raises both DO and KLa under load would even seem to teach positive feedback.
        """
        wanted, _, kla = pd.concat(taught).to_numpy().T
        oxygen, ammonium, _ = pd.concat(met).to_numpy().T
        oxygen = abs(oxygen + stray * dice.normal(size=len(oxygen)))
        target = np.clip(kla + _PULL * top * (wanted - oxygen), 0, top)
        rows = np.column_stack([oxygen, ammonium, target])
        return dice.permutation(rows)[: _ROWS_PER_LESSON * len(lessons)]

    def fitted(rows: Array) -> Weights:
        highs = rows[:, :2].max(axis=0)
        with threadpool_limits(1):  # threads would add in another order from run to run
            found = fit_network(
                scaled(rows[:, :2], 0, highs), scaled(rows[:, 2], 0, top), UNITS, scenario.seed
            )
        return Weights.sealed(
            plant=scenario.plant.name,
            signature=signature(scenario.plant),
            inputs=tuple(
                Span(signal=s, low=0, high=h) for s, h in zip(signals, highs, strict=True)
            ),
            output=Span(signal=actuator, low=0, high=top),
            weights=tuple(found.weights.tolist()),
            recipe={
                "teacher": teacher.label,
                "settings": wiring.settings,
                "seed": scenario.seed,
                "instruments": {"teacher": "ideal", "network": scenario.instruments},
                "influent": [lesson.label for lesson in lessons],
                "rows": len(rows),
                "effective_weights": round(found.effective, 1),
                "rms_error": round(found.error * top / 2, 2),
            },
        )

    # The network has noise of its own to bear, and would learn a blurred law from a noisy teacher.
    taught = attend(teacher, [idealised(lesson) for lesson in lessons], 0.0)
    rows = examples(taught, taught, _STRAY)
    own = attend(_pupil(fitted(rows), teacher), lessons, 0.5)
    return fitted(np.vstack([rows, examples(taught, own, _STRAY / 2)]))
