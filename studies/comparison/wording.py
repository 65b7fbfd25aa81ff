"""A comparison in words, for the terminal and the report alike."""

import pandas as pd

from costs.model import has_fines
from studies.comparison.ranking import shortfall
from studies.comparison.result import Comparison
from studies.loop.run import Run
from studies.report.wording import (
    POLLUTANT_NAMES,
    all_warnings,
    amount,
    conditions,
    inheritance,
    keeping_of_permit,
    rounded,
    unit_of_cost,
    worth,
)

_WITHIN_NOISE = 0.003  # of the cost, which is about what it differs by between seeds


def compliance(run: Run, baseline: Run) -> str:
    """Which limits a run exceeds, and for how much of the time beside the baseline."""
    keys = [key for key in POLLUTANT_NAMES if run.effluent[key]["violation_percent"]]
    permit = f"It {keeping_of_permit(run)}." if run.permit else ""
    if not keys:
        limited = run.scenario.costs.limits
        return permit or ("It keeps every effluent limit." if limited else "No permit is given.")

    def share(of: Run, key: str) -> str:
        return f"{rounded(of.effluent[key]['violation_percent'], 2)}%"

    own = " and ".join(f"the {POLLUTANT_NAMES[key]} limit {share(run, key)}" for key in keys)
    others = " and ".join(share(baseline, key) for key in keys)
    beside = "" if run is baseline else f", against {others} under {baseline.controller}"
    return f"{permit} It exceeds {own} of the time{beside}.".lstrip()


def recovery(run: Run) -> str:
    """A digester's methane, and the plant's energy balance."""
    assert run.recovery
    figures = {name: amount(abs(value)) for name, value in run.recovery.items()}
    return (
        "The digester makes {methane} kg COD/d of methane: {efficiency_percent}% of its feed, and "
        "{yield_percent}% of the influent's COD. That gives {electricity_made} kWh/d of "
        "electricity against {electricity_used} used, a {balance} of {electricity_net}, and "
        "{heat_made} kWh/d of heat against {heat_used} needed."
    ).format(**figures, balance="surplus" if run.recovery["electricity_net"] > 0 else "shortfall")


def finding(comparison: Comparison) -> str:
    """The result in a sentence."""
    best, currency = comparison.runs[0], comparison.baseline.scenario.costs.currency
    cost = f"{amount(best.cost['total'])} {unit_of_cost(currency)} a day"
    if len(comparison.runs) == 1:
        return f"{best.controller} costs {cost}."
    other = comparison.runs[1] if comparison.baseline is best else comparison.baseline
    saving = other.cost["total"] - best.cost["total"]
    share = f" ({abs(saving) / other.cost['total']:.1%})" if other.cost["total"] > 0 else ""
    scenario, cheapest = best.scenario, min(comparison.runs, key=lambda run: run.cost["total"])
    duty = "the permit" if best.permit else "the limits"
    claim = "costs least"
    if best.permit and shortfall(best) > 0:
        nearest = shortfall(best) <= min(map(shortfall, comparison.runs)) or best is not cheapest
        claim = (
            "comes nearest to the permit, which none keeps"
            if nearest
            else "costs least, but breaks the permit"
        )
    elif best is not cheapest:
        claim = f"costs least of those that {'keep' if best.permit else 'come nearest to'} {duty}"
    yearly = scenario.whole_year and currency != "OCI"
    period = f", or about {worth(abs(saving), [scenario])}" if yearly else ""
    period = period if scenario.whole_year else f", {conditions([scenario])}"
    return (
        f"{best.controller} {claim}: {cost}, which is {amount(abs(saving))}{share} "
        f"{'less' if saving >= 0 else 'more'} than {other.controller}{period}."
    )


def caveats(comparison: Comparison) -> list[str]:
    """What a reader of the finding must know before acting on it."""
    best, scenario = comparison.runs[0], comparison.baseline.scenario
    notes = [compliance(best, comparison.baseline)]
    for run in comparison.runs[1:]:
        if run.permit and shortfall(run) > 0:
            notes.append(f"{run.controller} {keeping_of_permit(run)}.")
        elif run.cost["total"] < best.cost["total"]:
            notes.append(f"{run.controller} is cheaper, but exceeds the limits more often.")
    if best.status == "doubtful":
        notes.append("Its simulation is doubtful: see the warnings.")
    regulated = any(run.moves and not run.solver for run in comparison.runs)
    if regulated and "quality_weight" in best.settings and len(best.moves) > 1:
        notes.append("Economic MPC is also free to set each actuator by itself.")
    if tuned := [label for label, tuning in comparison.tunings.items() if tuning.axes]:
        every = len(tuned) == len(comparison.runs)
        notes.append("Each was tuned first." if every else f"Tuned first: {', '.join(tuned)}.")
    elif len(comparison.runs) > 1:
        notes.append("None was tuned here, so other set-points alone may give part of the saving.")
    if scenario.instruments == "realistic" and len(comparison.runs) > 1:
        lead = comparison.runs[1].cost["total"] / (best.cost["total"] or 1) - 1
        if abs(lead) < _WITHIN_NOISE:
            notes.append("Its lead is so small that another seed of the noise may reverse it.")
    for label, tuning in comparison.tunings.items():
        if not tuning.feasible:
            notes.append(f"No settings of {label} meet the requirements.")
        if tuning.on_bounds:
            notes.append(f"The best {' and '.join(tuning.on_bounds)} of {label} lies on a bound.")
    if not has_fines(scenario.costs) and not best.permit and len(comparison.runs) > 1:
        notes.append("This cost model puts no price on the effluent.")
    if scenario.instruments == "ideal" and any(run.predictive for run in comparison.runs):
        notes.append("The MPC figures are ideal: it knew the true state and the coming influent.")
    return notes + inheritance(scenario)


def worth_of_mpc(split: pd.DataFrame, currency: str) -> str:
    """What economic MPC gains with the plant's own sensors, and where that comes from."""
    start, objective, actuators, knowledge = split.to_dict("records")
    gain, unit = start["objective"] - actuators["objective"], f"{unit_of_cost(currency)} a day"
    measure = "cost" if start["objective"] == start["total"] else "cost plus weighted EQI"
    return (
        f"With the plant's own sensors, economic MPC {'lowers' if gain > 0 else 'raises'} the "
        f"{measure} by {amount(abs(gain))} {unit} against {start['controller']}. The economic "
        f"objective alone gains {amount(objective['gain'])}, and more actuators gain "
        f"{amount(actuators['gain'])}. Perfect knowledge, which no plant has, would gain another "
        f"{amount(knowledge['gain'])}."
    )


def warnings(comparison: Comparison) -> list[str]:
    """Those of the runs, of the split and of the tunings."""
    further = [
        (run.controller, f"{warning} (In the split: {step}.)")
        for step, run in comparison.split_runs.items()
        if run not in comparison.runs
        for warning in run.warnings
        if warning not in run.scenario.warnings
    ]
    further += [(label, w) for label, tuning in comparison.tunings.items() for w in tuning.warnings]
    return all_warnings(comparison.runs, comparison.failures, further)
