"""Our figures beside the benchmark's result files and the paper of Stare and others."""

import pytest

import studies
from tests.support import official

# EQI, OCI, and per cent of the time over the NH4 and TN limits.
BENCHMARK = {
    ("open-loop", "dry"): (6690.10, 16148.01, 62.50, 8.18),
    ("open-loop", "rain"): (8935.20, 15731.79, 63.24, 4.32),
    ("open-loop", "storm"): (8021.73, 16966.35, 64.43, 8.48),
    ("bsm1-pi", "dry"): (6123.02, 16382.40, 17.11, 18.30),
    ("bsm1-pi", "rain"): (8184.73, 15984.55, 27.08, 11.01),
    ("bsm1-pi", "storm"): (7220.72, 17253.57, 26.93, 15.63),
}
PAPER = {"oxygen-pi": 2871, "ammonia-pi": 2726, "ammonia-ff": 2702, "nmpc": 2687}


def validation(*cases):
    """All cases under `make validate`, and the first under `make test` too."""
    return [cases[0], *(pytest.param(case, marks=pytest.mark.validation) for case in cases)]


@pytest.mark.parametrize("case", validation(*BENCHMARK), ids="-".join)
def test_bsm1(case, figure):
    controller, weather = case
    scenario = studies.load_scenario("bsm1", influent=official(weather), warmup=official("dry"))
    run = studies.simulate(scenario, controller)
    eqi, oci, nh4, tn = BENCHMARK[case]
    name = f"{controller}, {weather}"
    figure(f"{name}: EQI", run.indices["eqi"], eqi, within=0.002)
    figure(f"{name}: OCI", run.indices["oci"], oci, within=0.002)
    figure(f"{name}: NH4 over 4, %", run.effluent["nh4"]["violation_percent"], nh4, points=1)
    figure(f"{name}: TN over 18, %", run.effluent["tn"]["violation_percent"], tn, points=1)
    assert run.status == "ok" and not run.warnings


@pytest.mark.parametrize("controller", validation(*PAPER))
def test_the_papers_strategies(controller, figure):
    run = studies.simulate(
        studies.load_scenario("bsm1-carbon", influent=official("dry")), controller
    )
    figure(f"{controller}: euro/d", run.cost["total"], PAPER[controller], within=0.015)
    assert run.status == "ok" and not run.warnings


@pytest.mark.parametrize("weather", validation("dry", "rain", "storm"))
def test_generated_weather_is_like_the_official(weather, figure):
    run = studies.simulate(studies.load_scenario("bsm1", influent=weather), "bsm1-pi")
    eqi, oci, *_ = BENCHMARK["bsm1-pi", weather]
    figure(f"bsm1-pi, generated {weather}: EQI", run.indices["eqi"], eqi, within=0.03)
    figure(f"bsm1-pi, generated {weather}: OCI", run.indices["oci"], oci, within=0.03)
