"""A new unit is one class and one field, as docs/architecture.md says."""

import pytest

import studies
from plant import Plant
from plant.units.unit import Unit
from tests.support import short, small


class Sieve(Unit):
    line = "influent"
    share: float = 0.3

    def onward_flow(self, flow, values):
        return 0.99 * flow

    def treat(self, works, flow, inlet):
        held = {
            n: works.p["sieve.share"] * c.particulate for n, c in works.model.components.items()
        }
        water = {n: c * (1 - held[n]) / 0.99 for n, c in inlet.items()}
        return water, {name: c * held[name] / 0.01 for name, c in inlet.items()}


class Sieved(Plant):
    sieve: Sieve | None = None


def test_a_unit_ahead_of_the_tanks_takes_load_off_them_and_keeps_the_balances():
    plain, sieved = (
        studies.simulate(short(Sieved.model_validate(small(**tables))), "oxygen-pi")
        for tables in ({}, {"sieve": {"share": 0.4}})
    )
    assert sieved.status == "ok"
    assert sieved.indices["aeration_energy"] < 0.95 * plain.indices["aeration_energy"]
    assert sieved.indices["sludge_production"] > 1.1 * plain.indices["sludge_production"]
    lost = (plain.series["effluent.flow"] - sieved.series["effluent.flow"]).to_numpy()
    assert lost == pytest.approx(0.01 * plain.series["influent.flow"].to_numpy())
