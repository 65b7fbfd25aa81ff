"""What a year costs a study, and a whole study, beside the release without quick runs.

Both versions get the release's plant files. Today's templates describe other plants, with staged
blowers and a settler from its SVI, which the release cannot read.
"""

import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from unittest.mock import patch

import casadi as ca

import studies
from benchmarks.common import Row, in_own_process, one_core
from benchmarks.versions import Version
from plant.numerics.native import compiler
from studies.loop.strategy import Strategy
from studies.tuning.agreement import choose_simulator
from studies.tuning.study import build_goal, pose
from studies.workers.runner import Workers

_RELEASE = "3ed2e49"
_TEMPLATES = ("predenitrifying", "us", "ditch", "bardenpho", "uct")
_OPTIMISE = "optimise plant.toml --vary srt --out advice --store none --jobs 1"
_APPLE = compiler.Processor("arm64-apple-darwin23", "apple-m1", "")

# Processor seconds for each year, with everything that a study does for it. Two short runs compile
# the code.
_YEARS = """
import json, sys, time, studies
from studies.loop.strategy import Strategy
from studies.workers.runner import Workers
from studies.workers.tasks import Task

plant = sys.argv[1]
scenario = studies.load_scenario(plant)
count, options = int(sys.argv[2]), json.loads(sys.argv[3])
ages = [scenario.plant.adjustable["srt"] * (1 - 0.1 * k / count) for k in range(count)]
strategy = Strategy.of(scenario.plant.run.controller)
tasks = [Task(scenario, strategy.updated({"srt": age}), True, **options) for age in ages]
with Workers(1) as workers:
    short = studies.load_scenario(plant, period="0:2")
    workers.run([Task(short, task.strategy, True, **options) for task in tasks[:2]])
    start = time.process_time()
    assert all(run.cost for run in workers.run(tasks))
    print((time.process_time() - start) / count)
"""


def _template(version: Version, name: str) -> str:
    return str(version.source / "studies" / "templates" / f"{name}.toml")


def _as_a_study_would(plant: str) -> str:
    """The options of the runs by which that plant file is searched."""
    scenario = studies.load_scenario(plant)
    strategy = Strategy.of(scenario.plant.run.controller)
    with Workers(1) as workers:
        problem = pose(build_goal([scenario], None), strategy, {}, (), workers)
        problem.evaluate([()])
        choose_simulator(problem, 0)
    return json.dumps({"refinement": problem.refinement})


def _years(ours: Version, theirs: Version) -> Iterator[Row]:
    narrow = compiler.this_processor().register_lanes < 8
    cause = "The target is for eight SIMD lanes, and this processor has fewer." if narrow else ""
    for name in _TEMPLATES:
        plant = _template(theirs, name)
        new = ours.python("-c", _YEARS, plant, "32", _as_a_study_would(plant))
        old = theirs.python("-c", _YEARS, plant, "4", "{}")
        times = f"{1000 * new:.0f} ms against {1000 * old:.0f} ms"
        title = f"A year of `{name}`: times as quick as the release"
        yield Row(title, times, old / new, 15, cause_of_miss=cause, timed=True)
        plant = _template(ours, name)
        today = ours.python("-c", _YEARS, plant, "32", _as_a_study_would(plant))
        yield Row("Today's template: times as long", f"{1000 * today:.0f} ms", today / new)


def _whole_study(ours: Version, theirs: Version) -> Iterator[Row]:
    seconds, costs = [], []
    for version in (ours, theirs):
        shutil.copy(_template(theirs, "predenitrifying"), version.folder / "plant.toml")
        version.run(f"{_OPTIMISE} --period 0:14 --samples 24 --rivals none")  # which compiles
        before = os.times()
        costs.append(version.run(_OPTIMISE)[1]["recommended"]["cost"]["total"])
        seconds.append(sum(os.times()[2:4]) - sum(before[2:4]))
    times = "{:.1f} s against {:.1f} s".format(*seconds)
    cause = "Most of the time goes to the plausible plants, and exact years do not get quicker."
    yield Row(
        "`optimise --vary srt`: times as quick",
        times,
        seconds[1] / seconds[0],
        8,
        cause_of_miss=cause,
    )
    extra = 100 * (costs[0] / costs[1] - 1)
    both = "{:.1f} against {:.1f}".format(*costs)
    cause = "The sludge age cannot rise, as this settler is overloaded. The release ignores that."
    yield Row("Its advice: cost over the release's, %", both, extra, at_most=0, cause_of_miss=cause)


def _scaling(ours: Version) -> Iterator[Row]:
    plant = _template(ours, "predenitrifying")
    options = _as_a_study_would(plant)
    few, many = (n * ours.python("-c", _YEARS, plant, str(n), options) for n in (100, 1000))
    _, memory = in_own_process(_YEARS, plant, "1000", options)
    times = f"{many:.1f} s against {few:.1f} s"
    yield Row("1,000 years: times as long as 100", times, many / few, at_most=11, timed=True)
    yield Row("1,000 years: peak memory, MB", "one process", memory, at_most=1000)


def _compiling_for_apple() -> Row:
    compile_natively, seconds = compiler.machine_code, {False: 0.0, True: 0.0}
    compiler._llvm().initialize_all_targets()
    compiler._llvm().initialize_all_asmprinters()

    def for_both(
        loop: str, functions: Mapping[str, ca.Function], lanes: int, own: compiler.Processor
    ) -> bytes:
        for processor in (_APPLE, own):
            began = time.process_time()
            code = compile_natively(loop, functions, lanes, processor)
            seconds[processor is _APPLE] += time.process_time() - began
        return code

    with (
        tempfile.TemporaryDirectory() as cache,
        patch.dict(os.environ, ASMPC_CACHE=cache),
        patch.object(compiler, "machine_code", for_both),
    ):
        scenario = studies.load_scenario("bsm1", period="0:0.1", skip=0)
        studies.simulate(scenario, "economic-mpc", {"evaluations": 5})
    times = f"{seconds[True]:.1f} s against {seconds[False]:.1f} s"
    name = "Compiling economic MPC for Apple silicon: times as long as for this processor"
    return Row(name, times, seconds[True] / seconds[False], at_most=3)


def measure() -> Iterator[Row]:
    """Processor times on one core, with the code already compiled."""
    with tempfile.TemporaryDirectory() as name, one_core():
        yield _compiling_for_apple()
        versions = Version(Path(name), None), Version(Path(name), _RELEASE)
        yield from _years(*versions)
        yield from _whole_study(*versions)
        yield from _scaling(versions[0])
