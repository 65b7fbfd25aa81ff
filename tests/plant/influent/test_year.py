import numpy as np
import pytest

import studies
from plant import load_plant
from plant.influent.year import generate_year
from tests.support import template

SEASONS = {"coldest": 9, "warmest": 21, "coldest_month": 7, "peak_flow": "26 MGD"}


@pytest.mark.parametrize("seed", range(3))
def test_a_year_has_the_files_means_its_seasons_and_rain(seed):
    plant = load_plant(template("us", seasons=SEASONS))
    year = generate_year(plant, seed)
    for name in ("flow", "bod5", "tss", "vss", "tkn", "nh4"):
        assert year.measured()[name] == pytest.approx(getattr(plant.influent, name), rel=0.005)
    frame = year.frame
    monthly = frame["temperature"].groupby(frame.index // (365 / 12)).mean()
    assert monthly.idxmin() == 6 and (monthly.min(), monthly.max()) == pytest.approx(
        (9, 21), abs=0.3
    )
    assert frame["flow"].max() / plant.influent.flow == pytest.approx(2.6, rel=0.01)
    load = (frame["flow"] * frame["SNH"]).groupby(frame.index // 1).mean()
    assert 0.08 < load.std() / load.mean() < 0.2 and frame.min().min() >= 0
    assert np.array_equal(frame, generate_year(plant, seed).frame)
    assert not np.array_equal(frame, generate_year(plant, seed + 1).frame)


def test_seasons_make_the_year_the_default_and_without_them_it_says_what_it_assumes():
    assert studies.load_scenario(
        template("ditch", seasons=SEASONS | {"peak_flow": 5000})
    ).whole_year
    scenario = studies.load_scenario("bsm1", influent="year")
    assert scenario.influent.generated and "from 10 C in February" in scenario.warnings[0]
