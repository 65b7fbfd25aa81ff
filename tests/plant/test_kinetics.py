import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plant.assembly import oxygen_saturation
from plant.kinetics.asm1 import ASM1
from plant.kinetics.matrix import weigh

DEFAULTS = {name: constant.value for name, constant in ASM1.constants.items()}
constants = st.fixed_dictionaries({n: st.floats(0.5 * v, 1.2 * v) for n, v in DEFAULTS.items()})
liquors = st.fixed_dictionaries(dict.fromkeys(ASM1.components, st.floats(0, 5000)))


@given(constants, liquors)
def test_every_process_conserves_cod_nitrogen_and_charge(k, c):
    charge = {"SNH": 1 / 14, "SNO": -1 / 14, "SALK": -1}
    processes = ASM1.processes(k, c)
    assert len(processes) == 8
    for process in processes:
        assert process.rate >= 0
        for weights in (*ASM1.conserved(k).values(), charge):
            assert weigh(weights, process.stoichiometry) == pytest.approx(0, abs=1e-12)


@given(liquors, st.sampled_from(["SS", "SO", "SNO", "XS", "SND", "XND", "XBH", "XBA"]))
def test_what_is_absent_is_not_consumed(c, name):
    assert ASM1.production(DEFAULTS, c | {name: 0.0})[name] >= 0


@pytest.mark.parametrize("level", [0.0, -0.2, -0.5, -1.0, -10.0])
def test_rates_have_finite_derivatives_in_an_empty_tank_and_at_the_monod_poles(level):
    x = ca.SX.sym("x", len(ASM1.components))
    liquor = dict(zip(ASM1.components, ca.vertsplit(x), strict=True))
    rates = ca.vertcat(*ASM1.production(DEFAULTS, liquor).values())
    assert np.isfinite(ca.Function("j", [x], [ca.jacobian(rates, x)])(level).full()).all()


def test_temperature_follows_bsm2():
    cold = ASM1.at_temperature(DEFAULTS, 10)
    published = {"mu_h": 3, "b_h": 0.2, "mu_a": 0.3, "b_a": 0.03, "k_h": 2.5, "k_a": 0.04}
    assert cold == pytest.approx(DEFAULTS | published)
    saturation = [oxygen_saturation(t) for t in (10, 15, 20)]
    assert saturation == pytest.approx([8.913, 8.000, 7.260], abs=5e-4)
