"""The primary clarifier, beside the IWA Task Group's ring test of BSM2."""

import pandas as pd
import pytest

import studies
from plant import Influent
from plant.kinetics.wastewater import WASTEWATER
from tests.support import small, template

# The MATLAB column of the steady state. Raw sewage, and the water of thickener and dewatering:
FLOWS = (20648.36121, 269.13675, 168.88581)
INLETS = {
    "XI": (92.49900, 67.68791, 363.85839),
    "XS": (363.94347, 1.40980, 55.19417),
    "XBH": (50.68329, 99.05202, 0),
    "XND": (16.12982, 0.10569, 2.13184),
    "SNH": (23.85947, 0.15846, 1442.80901),
}
OUTLETS = {  # the overflow, and the sludge
    "XI": (49.33625, 6480.688),
    "XS": (186.58453, 24509.283),
    "XBH": (26.61157, 3495.631),
    "XND": (8.26832, 1086.106),
    "SNH": (34.92166, 34.92166),
}


@pytest.mark.parametrize("name", INLETS)
def test_the_ring_test(figure, name):
    flow = sum(FLOWS)
    mixed = {n: sum(map(float.__mul__, FLOWS, map(float, c))) / flow for n, c in INLETS.items()}
    # Alone in the sewage, a component shows in the sums that the clarifier reports.
    row = dict.fromkeys(WASTEWATER, 0.0) | {name: mixed[name], "SALK": 7.0, "flow": flow}
    scenario = studies.load_scenario(
        small(primary={"volume": 900}), influent=Influent("ring", pd.DataFrame([row] * 2), 1)
    )
    rest, (water, sludge) = studies.steady_state(scenario), OUTLETS[name]
    quantity = "tkn" if name in ("XND", "SNH") else "cod"
    figure(f"Primary effluent, {name}", rest[f"primary.{quantity}"], water, within=0.001)
    assert rest["primary.flow"] == pytest.approx(20938.779, rel=1e-6)
    if quantity == "cod":
        drawn = 1000 * rest["primary.solids"] / 0.75 / (flow - rest["primary.flow"])
        figure(f"Primary sludge, {name}", drawn, sludge, within=0.001)


def test_it_removes_the_stated_share_at_the_mean_flow_and_its_sludge_is_costed():
    run = studies.simulate(studies.load_scenario(template("us"), influent="constant"))
    last = run.series.iloc[-1]
    assert last["primary.tss"] == pytest.approx(0.4 * 240, rel=1e-3)
    secondary = last["waste.flow"] * last["waste.tss"] / 1000
    assert run.cost["sludge"] == pytest.approx(0.3 * (last["primary.solids"] + secondary), rel=0.01)
