"""Outages and frozen sensors, against values that only look like them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import studies
from plant import generate_influent, load_plant, read_influent
from plant.data.measurements import read_measurements
from plant.data.quality import drop_faults
from tests.support import ROOT, shared, small

CASES = ROOT / "tests/cases"
LEVELS = {"cod": 500, "bod5": 220, "tss": 250, "tkn": 50, "tn": 52, "nh4": 35}
LEVELS |= {"alkalinity": 7, "temperature": 14}


def moving(level, count=400):
    return level * np.random.default_rng(1).uniform(0.7, 1.3, count)


def kept(signal, values, per_day=96):
    return drop_faults(np.arange(len(values)) / per_day, values, signal, False)[0]


def test_hours_of_zero_are_an_outage():
    found = read_measurements(CASES / "zero-stretch.csv")
    means = [found.series[f"influent.{name}"].mean() for name in ("cod", "nh4")]
    assert means == pytest.approx([498.9, 39.9], abs=0.05)
    influent = read_influent(CASES / "zero-stretch.csv")
    assert influent.frame["SNH"].min() >= 38 and "4 dropped as an outage" in influent.warnings[0]
    assert "4 look like an outage" in studies.inspect_file(CASES / "zero-stretch.csv").warnings[0]


@given(
    st.sampled_from(list(LEVELS)),
    st.integers(0, 100),
    st.integers(1, 300),
    st.sampled_from([0, 0.002, -0.002]),
    st.sampled_from([1, 12, 96]),
)
def test_an_outage_of_any_influent_value_is_dropped(name, first, length, offset, per_day):
    values = moving(LEVELS[name])
    valid = np.delete(values, slice(first, first + length))
    values[first : first + length] = offset * LEVELS[name]
    assert kept(f"influent.{name}", values, per_day).tolist() == valid.tolist()


@pytest.mark.parametrize("signal", ["influent.no3", "influent.do", "aerobic.nh4", "anoxic.no3"])
def test_hours_of_zero_stay_where_they_can_be_true(signal):
    values = moving(2)
    values[100:200] = 0
    assert len(kept(signal, values)) == 400


def test_storm_water_is_no_outage():
    values = moving(500)
    values[100:200] /= 10
    assert len(kept("influent.cod", values)) == 400


def test_a_long_outage_is_no_slip_of_unit_and_its_filling_is_said():
    dates = pd.date_range("2024-06-03", periods=400, freq="15min", name="time")
    frame = pd.DataFrame({"Q": moving(18000), "COD": moving(500), "NH4": moving(30)}, dates)
    frame.iloc[112:, 1] = 0
    assert "COD has a gap of 3 days from day 1.2" in " ".join(read_influent(frame).warnings)


def test_a_modellers_clean_water_stays_and_is_said():
    frame = generate_influent(days=1).frame
    frame.loc[0.25:0.5, "SNH"] = 0
    influent = read_influent(frame)
    assert influent.frame["SNH"].min() == 0 and "may be an outage" in influent.warnings[0]


def test_laboratory_values_at_the_reporting_floor_stay():
    found = studies.inspect_file(CASES / "floor-nh4.csv", CASES / "maps.toml")
    assert found.signals[["used", "mean"]].iloc[0].tolist() == pytest.approx([28, 1.164], abs=1e-3)
    warnings = found.warnings + studies.inspect_file(CASES / "floor-nh4.csv").warnings
    assert not any("frozen" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("signal", "level", "held", "per_day", "stays"),
    [
        ("effluent.tss", 12, 5, 1, True),
        ("effluent.bod5", 6, 2, 1 / 7, True),
        ("effluent.no3", 8, 2, 1, True),
        ("effluent.nh4", 0.4, 0.5, 1, True),
        ("aerobic.nh4", 2, 0.05, 96, True),
        ("anoxic.do", 0.5, 0.1, 96, True),
        ("aerobic.nh4", 0.6, 0.6, 96, False),
        ("aerobic.nh4", 5, 3, 96, False),
        ("aerobic.do", 2, 1, 96, False),
        ("effluent.nh4", 3, 3, 1, False),
        ("influent.cod", 500, 480, 96, False),
        ("influent.flow", 18000, 9000, 1, False),
    ],
)
def test_a_floor_is_told_from_a_frozen_sensor(signal, level, held, per_day, stays):
    values = moving(level)
    values[100:150] = held
    assert len(kept(signal, values, per_day)) == (400 if stays else 351)


def test_a_stuck_probe_may_still_flicker():
    values = moving(4, 960)
    values[300:500] = 3 + moving(0.01, 200)
    assert len(kept("aerobic.no3", values)) == pytest.approx(761, abs=2)
    assert len(kept("aerobic.no3", 3 + moving(0.01, 960))) == 960


def test_the_stuck_nitrate_probe_of_tilburg_is_found():
    plant = load_plant(small(data=[{"columns": {"NO3": "last.no3", "NH4": "last.nh4"}}]))
    found = read_measurements(shared("plants/tilburg_50_days.csv"), plant)
    days = found.series["aerobic.nh4"].index.difference(found.series["aerobic.no3"].index)
    dates = found.start + pd.to_timedelta(days[[0, -1]], unit="D")
    assert dates.strftime("%m-%d").tolist() == ["06-16", "06-21"]


def test_solids_in_a_tank_are_never_zero():
    dates = pd.date_range("2024-06-03", periods=400, freq="15min", name="time")
    frame = pd.DataFrame({"aerobic.tss": moving(3500)}, dates)
    frame.iloc[100:200] = 0
    assert len(read_measurements(frame, load_plant(small())).series["aerobic.tss"]) == 300
