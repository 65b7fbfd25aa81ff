import json
import re

import numpy as np
import pytest
from scipy.special import ndtr

import studies
from studies.ensemble.members import scenario_for, settings_for
from studies.ensemble.prior import covariance_of
from tests.support import short, small_benchmark, template


@pytest.fixture(scope="module")
def tuning():
    options = {"analyse": True, "samples": 6, "rivals": ["ammonia-pi"], "investment": 5000}
    vary = {"recycle.flow": (20_000, 90_000)}
    return studies.optimise(
        short(small_benchmark()), "oxygen-pi", {"do": 3}, vary=vary, store=False, **options
    )


@pytest.mark.slow
def test_nothing_on_the_map_is_cheaper_than_the_recommendation(tuning):
    sound = tuning.cost_map[~tuning.cost_map["doubtful"]]
    assert tuning.cost_map[["do", "recycle.flow"]].nunique().min() >= 5
    assert sound["total_cost"].min() >= tuning.recommended.cost["total"]


@pytest.mark.slow
def test_repricing_gives_what_a_run_at_those_prices_gives(tuning):
    rows = tuning.prices.set_index(["case", "controller"])
    row = rows.loc["energy doubled", "ammonia-pi"]
    run = studies.simulate(
        short(small_benchmark(), costs={"energy_price": 0.2}), "ammonia-pi", row["settings"]
    )
    assert row["total"] == pytest.approx(run.cost["total"])
    assert (rows["total"] <= rows["unchanged"]).all()
    assert rows.loc["fines doubled", "oxygen-pi"]["total"] > tuning.recommended.cost["total"]


@pytest.mark.slow
def test_the_uncertain_plants_are_a_latin_hypercube_of_real_runs(tuning):
    row, nominal = tuning.spread.iloc[0], short(small_benchmark())
    width = covariance_of(nominal.plant).at["mu_a", "mu_a"] ** 0.5
    strata = np.floor(6 * ndtr(np.log(tuning.spread["mu_a"]) / width))
    assert sorted(strata) == list(range(6))
    factors = {name: row[name] for name in covariance_of(nominal.plant)}
    scenario, changes = scenario_for(nominal, factors), settings_for(nominal.plant, factors)
    assert changes["kinetics.mu_a"] == pytest.approx(0.55 * row["mu_a"])
    old, new = (
        studies.simulate(scenario, "oxygen-pi", settings | changes)
        for settings in ({"do": 3}, tuning.recommended.settings)
    )
    assert row["saving"] == pytest.approx(old.cost["total"] - new.cost["total"])


@pytest.mark.slow
def test_the_report_opens_with_the_change_and_the_saving(tuning, tmp_path):
    page = studies.save(tuning, tmp_path).read_text(encoding="utf-8")
    assert re.search(
        r"<h1>Lower the DO set-point from 3 to .* to save about [\d,]+ euro a day in generated",
        page,
    )
    for words in ("to pay back", "within 1%", "If prices change", "Heavier fines", "How sure"):
        assert words in page
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["saving_per_year"]["total"] == pytest.approx(
        365 * (result["start"]["cost"]["total"] - result["best"]["cost"]["total"])
    )


@pytest.mark.slow
def test_points_of_the_map_that_fail_are_counted_with_their_cause():
    options = {"analyse": True, "samples": 0, "rivals": [], "store": False}
    tuning = studies.optimise(short(template("us")), vary={"srt": (8, 60)}, **options)
    grid = tuning.cost_map
    failed = grid[grid["total_cost"].isna()]
    assert 60 in set(failed["srt"])
    assert failed.index.equals(grid.index[grid["failure"] != ""])
    (warning,) = [warning for warning in tuning.warnings if "cost map" in warning]
    assert f"{len(failed)} of the {len(grid)} points" in warning
    assert "is out of reach" in warning
