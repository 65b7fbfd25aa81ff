import casadi as ca
import numpy as np
import pandas as pd
import pytest

from plant import Influent, InputError, Ode, load_plant
from plant.description.parts import Sensor
from plant.flowsheet.instruments import add_actuator, add_sensor
from plant.simulation import Simulation, run_to_end
from tests.support import small


def respond(wire, minutes, seed=0):
    """The output, minute by minute, after its input steps from 0 to 10."""
    ode = Ode(influent={"flow": ca.SX.sym("d")})
    ode.signals["tank.x"] = ode.influent["flow"]
    ode.signals["out"] = wire(ode)
    ode.meters = ["out", "tank.x"]
    step = Influent("step", pd.DataFrame({"flow": [10.0, 10.0]}, [0.0, 1.0]), minutes / 1440)
    (record,) = run_to_end([Simulation(ode, step, np.zeros(len(ode.states)), seed)])
    return record.meters["out"].to_numpy()


def sensor(kind, noise=0.0, top=20):
    entries = {"signal": "tank.x", "class": kind, "range": [0, top], "noise": noise}
    return lambda ode: add_sensor(ode, Sensor.model_validate(entries))


@pytest.mark.parametrize(("kind", "minutes"), [("A", 1), ("B0", 10), ("C0", 20)])
def test_a_sensor_reaches_90_percent_in_its_response_time(kind, minutes):
    assert respond(sensor(kind), 30)[minutes] == pytest.approx(9, abs=0.15)


def test_an_aerator_reaches_90_percent_in_4_minutes():
    plant = load_plant("bsm1")
    delivered = respond(
        lambda ode: add_actuator(ode, plant, "tank5.kla", ode.signals["tank.x"]), 15
    )
    assert delivered[4] == pytest.approx(9, abs=0.25)


@pytest.mark.parametrize(("sampled", "continuous"), [("B1", "B0"), ("C1", "C0")])
def test_a_sampling_sensor_holds_for_5_minutes(sampled, continuous):
    held = np.repeat(respond(sensor(continuous), 30)[::5], 5)
    np.testing.assert_allclose(respond(sensor(sampled), 30), held, atol=0.02)


def test_class_d_reports_each_sample_one_interval_late():
    assert respond(sensor("D"), 90).tolist() == [0] * 60 + [10] * 30


def test_noise_is_white_seeded_and_clipped():
    readings = respond(sensor("A", noise=0.025), 3 * 1440)[10:]
    assert readings.std() == pytest.approx(0.5, rel=0.05)
    assert abs(np.corrcoef(readings[1:], readings[:-1])[0, 1]) < 0.05
    again, other = (respond(sensor("A", noise=0.025), 30, seed)[10:] for seed in (0, 1))
    assert (again == readings[:20]).all() and (other != again).all()
    assert respond(sensor("A", noise=0.025, top=10), 60).max() == 10


def test_two_lags_for_one_actuator_are_refused():
    with pytest.raises(InputError, match="has two tables"):
        load_plant(small(actuator=[{"name": "aerobic.kla", "response": "4 min"}] * 2))
