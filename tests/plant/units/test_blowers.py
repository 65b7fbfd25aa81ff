"""Several blowers and a falling transfer, beside hand calculations and brute force."""

import random
from itertools import product

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import studies
from costs import formulas, load_costs
from plant import InputError, load_plant
from plant.data.measurements import read_measurements
from plant.description.tables import aerators_of
from plant.units.blowers import Blower, gaps_between_stages, power_curve
from tests.support import short, small

TWO = {"count": 2, "air_min": "2000 Nm3/h", "air_max": "3000 Nm3/h", "efficiency": [0.6, 0.75, 0.7]}


def works(units=(TWO,), **tank):
    aerobic = {"name": "aerobic", "volume": 4000, "depth": 5, "air_max": "7000 Nm3/h"} | tank
    return small(tank=[small()["tank"][0], aerobic], blower={"unit": list(units)})


def by_hand(air, efficiency):
    """In kW for so many Nm3/h, at sea level, 20 C and a depth of 5 m."""
    ratio = (101.325 + 9.81 * 5 + 7) / 101.325
    return 1.293 * air / 3600 * 8.314 * 293.15 / (28.97 * 0.283 * efficiency) * (ratio**0.283 - 1)


@pytest.mark.parametrize(
    ("asked", "blown", "efficiency"),
    [
        (1500, 2000, 0.6),  # under the least of one
        (2250, 2250, 0.675),
        (3000, 3000, 0.7),
        (3500, 4000, 0.6),  # between the most of one and the least of two
        (5000, 5000, 0.75),
        (6500, 6000, 0.7),  # over the most of both
    ],
)
def test_a_run_is_billed_as_by_hand(asked, blown, efficiency):
    scenario = short(works(air=f"{asked} Nm3/h", transfer_exponent=0.82), instruments="ideal")
    found = studies.simulate(scenario, "open-loop").operation
    assert found["aeration_kw"] == pytest.approx(by_hand(blown, efficiency), rel=0.002)
    assert found["air"] == pytest.approx(min(max(asked, 2000), 6000), rel=1e-4)
    assert found["blow_off_percent"] == 100 * (asked == 3500)


@pytest.mark.parametrize("seed", range(20))
def test_the_curve_is_that_of_the_best_combination(seed):
    rng, units = random.Random(seed), []
    for _ in range(rng.randint(1, 3)):
        top, best = rng.uniform(1e3, 1e4), rng.uniform(0.6, 0.8)
        ends = {"air_min": top * rng.uniform(0.4, 0.8), "air_max": top}
        units.append(ends | {"count": rng.randint(1, 3), "efficiency": [0.92 * best, best]})
    blower = Blower.model_validate({"unit": units})
    for air in (rng.uniform(blower.least, blower.most) for _ in range(20)):
        options, deliverable = [], False
        for counts in product(*(range(unit["count"] + 1) for unit in units)):
            running = [
                unit for unit, count in zip(units, counts, strict=True) for _ in range(count)
            ]
            least, most = (sum(unit[end] for unit in running) for end in ("air_min", "air_max"))
            if most >= air:
                share = max(air - least, 0) / (most - least)
                each = [
                    (np.interp(share, [0, 1], [u["air_min"], u["air_max"]]), u) for u in running
                ]
                options.append(sum(q / np.interp(share, [0, 1], u["efficiency"]) for q, u in each))
                deliverable |= least <= air
        assert np.interp(air, *power_curve(blower)) == pytest.approx(min(options), rel=0.002)
        assert deliverable != any(low < air < high for low, high in gaps_between_stages(blower))


def test_symbols_give_the_same_power_and_a_predictor_nearly():
    plant, costs, kla = (
        load_plant(works(transfer_exponent=0.82)),
        load_costs("bsm1"),
        ca.SX.sym("k"),
    )
    diffusers = aerators_of(plant)["aerobic"].diffusers
    rates = diffusers.kla(24 * np.array([2200, 2600, 3600, 4500, 5800]))
    exact = formulas.billed_aeration(costs, plant, {"aerobic.kla": rates})
    for smoothing, within in ((0, 1e-6), (1, 0.03)):
        power = formulas.billed_aeration(costs, plant, {"aerobic.kla": kla}, smoothing)
        found = ca.Function("power", [kla], [power])(rates[None]).full().ravel()
        assert found == pytest.approx(exact, rel=within)


def test_transfer_grows_as_the_air_to_the_stated_power():
    def diffusers(**entries):
        return aerators_of(load_plant(works(**entries)))["aerobic"].diffusers

    falling, air = diffusers(transfer_exponent=0.82, sote_at="3000 Nm3/h"), 24 * 3000
    assert falling.kla(air) == pytest.approx(diffusers().kla(air))
    assert falling.kla(2 * air) == pytest.approx(2**0.82 * falling.kla(air))
    assert falling.air(falling.kla(0.1 * air)) == pytest.approx(0.1 * air)
    assert falling.air(0.0) == falling.kla(0.0) == 0


@pytest.mark.parametrize("controller", ["oxygen-pi", "ammonia-pi", "timer"])
def test_controllers_keep_within_the_blowers(controller):
    series = studies.simulate(
        short(works(transfer_exponent=0.82), instruments="ideal"), controller
    ).series
    air = series["aerobic.air"].iloc[:-1]
    assert air.max() < 6001 and air[air > 0].min() > 1999


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        (works([TWO | {"air_max": "1000 Nm3/h"}]), r"unit\[1\].air_min.*above air_max"),
        (works([TWO | {"efficiency": [0.3, 0.8]}]), "more air would take less power"),
        (works([TWO | {"efficiency": 70}]), r"unit\[1\].efficiency"),
        (works([TWO | {"count": 0}]), r"unit\[1\].count"),
        (works([TWO | {"count": 9}] * 4), "combined in over"),
        (works(air_max="1500 Nm3/h"), "blower.unit.*more than the tanks can take"),
        (works(sote_at=5000), "sote_at.*transfer_exponent"),
        (works(transfer_exponent=1.2), "transfer_exponent"),
        (small(blower={"unit": [TWO]}), "blower.unit: no tank has diffusers"),
    ],
)
def test_impossible_blowers_are_refused(entries, words):
    with pytest.raises(InputError, match=words):
        load_plant(entries)


def test_the_measured_air_of_two_lanes_is_added_before_it_becomes_a_kla():
    columns = {lane: {"signal": "aerobic.air", "unit": "Nm3/h"} for lane in ("east", "west")}
    plant = load_plant(works(transfer_exponent=0.82) | {"data": [{"columns": columns}]})
    times = pd.date_range("2025-01-01", periods=8, freq="h")
    frame = pd.DataFrame({"time": times, "east": 1000 + np.arange(8), "west": 1500 - np.arange(8)})
    measured = read_measurements(frame, plant).series["aerobic.kla"]
    assert np.allclose(
        measured, plant.updated({"aerobic.air": "2500 Nm3/h"}).parameters["aerobic.kla"]
    )


@pytest.mark.parametrize("order", [("air", "kla"), ("kla", "air")])
def test_a_record_may_give_the_air_at_first_and_the_kla_later(order):
    entries = {"air": {"signal": "aerobic.air", "unit": "Nm3/h"}, "kla": "aerobic.kla"}
    columns = {name: entries[name] for name in order}
    plant = load_plant(works(transfer_exponent=0.82) | {"data": [{"columns": columns}]})
    values = {"air": [2500, 2501, np.nan, np.nan], "kla": [np.nan, np.nan, 40, 41]}
    times = pd.date_range("2025-01-01", periods=4, freq="h")
    frame = pd.DataFrame({"time": times} | {name: values[name] for name in order})
    measured = read_measurements(frame, plant).series["aerobic.kla"]
    from_air = plant.updated({"aerobic.air": "2500 Nm3/h"}).parameters["aerobic.kla"]
    assert measured.to_numpy() == pytest.approx([from_air, from_air, 40, 41], rel=1e-3)
