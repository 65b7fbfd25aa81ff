import pytest

import studies
from plant import InputError
from plant.flowsheet import assembly
from plant.kinetics import asm1
from plant.numerics import solvers
from plant.numerics.memo import Memo
from tests.support import short, small

pytestmark = pytest.mark.usefixtures("interpreted")


def doubts(entries, settings=None):
    run = studies.simulate(short(entries), "open-loop", settings)
    assert run.status == ("doubtful" if run.warnings else "ok")
    return " ".join(run.warnings)


def test_a_sound_plant_raises_no_doubt():
    assert doubts(small()) == ""


def test_washout_is_named():
    assert "Washout of nitrifiers" in doubts(small(), {"waste.flow": 1800})


def test_exhausted_alkalinity_is_named():
    assert "Alkalinity is exhausted" in doubts(small(influent={"alkalinity": 2}))


def test_negative_ammonium_is_named():
    entries = small(influent={"nh4": 8})
    entries["tank"][0]["carbon"] = 8
    assert "Negative concentration of ammonium" in doubts(entries)


def test_a_model_that_loses_mass_is_found_out(monkeypatch):
    monkeypatch.setattr(assembly, "_by_layout", Memo())
    monkeypatch.setattr(solvers, "_solvers", Memo())
    honest = type(asm1.ASM1).production

    def leaky(self, constants, liquor):
        made = honest(self, constants, liquor)
        return made | {"SI": made["SI"] - liquor["SI"]}

    monkeypatch.setattr(type(asm1.ASM1), "production", leaky)
    assert "cod mass balance does not close" in doubts(small())


def test_flows_that_would_run_backwards_are_refused():
    with pytest.raises(InputError, match=r"waste_flow.*above the inflow"):
        doubts(small(), {"waste.flow": 15000})
    with pytest.raises(InputError, match="more is pumped out of 'anoxic'"):
        doubts(small(recycle=[{"from": "anoxic", "to": "aerobic", "flow": 40000}]))
