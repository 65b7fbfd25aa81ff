"""A step of `nmpc` beside do-mpc's, on the same model, states, horizons and objective.

do-mpc moves its inputs at every step of the horizon, so both use six moves here.
"""

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

import studies
from benchmarks.common import Row, dry_file, one_core
from benchmarks.do_mpc_peer import Peer
from mpc.predictive.nmpc import NonlinearMPC
from mpc.predictive.supervised import Decision, Situation

_COMPARED_STEPS = 96


def measure() -> Iterator[Row]:
    """The ratio of median step times over one day, and our share of solved steps over 28."""
    seen: list[Any] = []

    class Recorded(NonlinearMPC):
        def solve(self, now: Situation) -> Decision:
            if now.time >= 7 and len(seen) < _COMPARED_STEPS:
                seen.append((self, now))
            return super().solve(now)

    scenario = studies.load_scenario("bsm1-carbon", influent=dry_file())
    with one_core():
        run = studies.simulate(scenario, Recorded, {"control_horizon": 6})
        ours = seen[0][0]
        peer = _same_problem(ours)
        theirs = [peer.step(now, ours.forecast.influent) for _, now in seen]
    fast, slow = run.trace["seconds"].loc[7:8].median(), median(seconds for seconds, _ in theirs)
    solved = sum(success for _, success in theirs)
    times = (
        f"{1000 * fast:.1f} ms against {1000 * slow:.0f} ms; do-mpc solved {solved} of {len(seen)}"
    )
    yield Row("`nmpc` step, six moves: times as fast as do-mpc", times, slow / fast, 150)
    for name, log in (
        ("six moves", run.solver),
        ("default", studies.simulate(scenario, "nmpc").solver),
    ):
        assert log is not None
        steps = f"{log['steps']} steps, median {1000 * log['median_seconds']:.1f} ms"
        share = 100 * (1 - log["fallbacks"] / log["steps"])
        yield Row(f"`nmpc`, {name}: steps solved, %", steps, share, 99.5)


def _same_problem(ours: NonlinearMPC) -> Peer:
    problem, predictor = ours.problem, ours.predictor
    highs = dict(zip(ours.inputs.parameters, problem.moves.high, strict=True))
    days = ours.interval_minutes / 1440
    peer = Peer(predictor.ode, predictor.states, highs, predictor.outputs, problem.horizon, days)
    tracking = problem.tracking_weight * (peer.outputs[0] - problem.target) ** 2
    peer.mpc.set_objective(
        lterm=tracking + problem.input_weight[1] * peer.u[1] ** 2, mterm=tracking
    )
    # do-mpc weighs the moves of its scaled inputs.
    peer.mpc.set_rterm(u=np.asarray(problem.move_weight * problem.moves.high**2))
    for k, limit in enumerate(problem.limits):
        soft = {"soft_constraint": True, "penalty_term_cons": problem.slack_weight}
        peer.mpc.set_nl_cons(f"limit{k}", peer.outputs[k + 1], ub=limit, **soft)
    return peer
