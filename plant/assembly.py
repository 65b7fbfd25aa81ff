"""From a plant description to one ODE with named signals."""

from collections.abc import Mapping

import casadi as ca

from plant.description import Plant
from plant.kinetics.matrix import REFERENCE_TEMPERATURE, Named, weigh
from plant.maths import Value, exp, log
from plant.memo import Memo
from plant.ode import Ode, column
from plant.settler import SETTLING_CONSTANTS, add_settler

_RAW_BOD5_FACTOR = 0.65 / 0.25  # the benchmark's BOD5 per degradable COD, raw against treated

_by_layout: Memo[Ode] = Memo()


def oxygen_saturation(temperature: Value) -> Value:
    """Saturation concentration in g/m3 by the formula of BSM2, which gives 8 at 15 C."""
    x = (temperature + 273.15) / 100
    solubility = exp(-66.7354 + 87.4755 / x + 24.4526 * log(x))
    return 0.9997743214 * (8 / 10.5) * 56.12 * 6791.5 * solubility


def onward_flows(plant: Plant, inflow: Value, moves: Named, shares: Named) -> dict[str, Value]:
    """What each tank passes on to the next, and the effluent, in m3/d."""
    flows = {}
    passing = 0.0
    for tank in plant.tanks:
        passing = passing + shares[tank.name] * inflow + moves.get(f"{tank.name}.carbon", 0.0)
        if tank.name == plant.return_tank:
            passing = passing + moves["return.flow"]
        for name, recycle in plant.named_recycles.items():
            direction = (recycle.to == tank.name) - (recycle.source == tank.name)
            passing = passing + direction * moves[f"{name}.flow"]
        flows[tank.name] = passing
    return flows | {"effluent": passing - moves["return.flow"] - moves["waste.flow"]}


def build_ode(plant: Plant, smoothing: float = 0.0) -> Ode:
    """The plant's equations, with every actuator, size and constant as a parameter.

    A `smoothing` of 0 is the exact plant; 1 rounds off the settler as an optimiser needs it.
    """
    values = _parameter_values(plant)
    pipes = [(recycle.source, recycle.to) for recycle in plant.recycles]
    layers = (plant.settler.layers, plant.settler.feed_layer)
    layout = repr((list(values), pipes, plant.return_tank, layers, smoothing))
    ode = _by_layout.get(layout, lambda: _assemble(plant, smoothing)).copy()
    ode.values = values
    return ode


def _parameter_values(plant: Plant) -> dict[str, float]:
    sizes = ("area", "height", *SETTLING_CONSTANTS)
    return (
        plant.adjustable
        | {f"{tank.name}.volume": tank.volume for tank in plant.tanks}
        | {f"{name}.feed": share for name, share in plant.feed_shares.items() if share}
        | {f"settler.{name}": getattr(plant.settler, name) for name in sizes}
        | {"plant.carbon_cod": plant.carbon_cod}
    )


def _assemble(plant: Plant, smoothing: float) -> Ode:
    ode, model = Ode(), plant.model
    p = {name: ode.add_parameter(name, value) for name, value in _parameter_values(plant).items()}
    ode.influent = {name: ca.SX.sym("d") for name in (*model.components, "flow", "temperature")}
    inflow, temperature = ode.influent["flow"], ode.influent["temperature"]
    raw = {name: ode.influent[name] for name in model.components}
    moves = {name: p[name] for name in plant.actuators}
    constants = {name: p[f"kinetics.{name}"] for name in model.constants}
    shares = {tank.name: p.get(f"{tank.name}.feed", 0.0) for tank in plant.tanks}
    liquor = {
        tank.name: {
            name: ode.add_state(
                f"{tank.name}.{name}",
                c.seed,
                c.scale,
                concentration=True,
                stiff=c.stiff,
                role="oxygen" if name == model.oxygen else None,
            )
            for name, c in model.components.items()
        }
        for tank in plant.tanks
    }
    measures = model.measures(constants)
    flows = onward_flows(plant, inflow, moves, shares)
    last = liquor[plant.tanks[-1].name]
    settler = add_settler(
        ode,
        plant.settler,
        model,
        last,
        weigh(measures["tss"], last),
        flows["effluent"],
        moves["return.flow"] + moves["waste.flow"],
        smoothing,
    )

    carbon: dict[str, Value] = dict.fromkeys(model.components, 0.0)
    carbon[model.carbon_source] = p["plant.carbon_cod"]
    rates_now = model.at_temperature(constants, temperature)
    transfer = exp(log(1.024) * (temperature - REFERENCE_TEMPERATURE))
    saturation = oxygen_saturation(temperature)
    held = dict(settler.holdup)
    entering: list[tuple[Value, Named]] = [(inflow, raw)]
    leaving: list[tuple[Value, Named]] = [
        (flows["effluent"], settler.effluent),
        (moves["waste.flow"], settler.underflow),
    ]

    upstream: list[tuple[Value, Named]] = []
    for tank in plant.tanks:
        own = liquor[tank.name]
        volume = p[f"{tank.name}.volume"]
        inlets = [*upstream, (shares[tank.name] * inflow, raw)]
        if tank.name == plant.return_tank:
            inlets.append((moves["return.flow"], settler.underflow))
        if tank.dosed:
            inlets.append((moves[f"{tank.name}.carbon"], carbon))
            entering.append(inlets[-1])
        for name, recycle in plant.named_recycles.items():
            if recycle.to == tank.name:
                inlets.append((moves[f"{name}.flow"], liquor[recycle.source]))
        change = model.production(rates_now, own)
        leaving.append((volume, {gas: made for gas, made in change.items() if gas not in own}))
        if tank.aerated:
            aeration = moves[f"{tank.name}.kla"] * transfer * (saturation - own[model.oxygen])
            change[model.oxygen] += aeration
            leaving.append((volume, {model.oxygen: -aeration}))
        dilutions = [(flow * (1 / volume), stream) for flow, stream in inlets]
        for name, concentration in own.items():
            mixing = sum(rate * (stream[name] - concentration) for rate, stream in dilutions)
            ode.equations[f"{tank.name}.{name}"] = change[name] + mixing
            held[name] += volume * concentration
        upstream = [(flows[tank.name], own)]

    streams = {"influent": raw, **liquor, "effluent": settler.effluent, "waste": settler.underflow}
    _name_signals(ode, streams, measures, flows | {"influent": inflow}, moves)
    ode.signals["plant.solids"] = weigh(measures["tss"], held) / 1000
    for quantity, weights in model.conserved(constants).items():
        ode.signals[f"plant.{quantity}"] = weigh(weights, held) / 1000
        for direction, crossing in (("in", entering), ("out", leaving)):
            total = sum(flow * weigh(weights, stream) for flow, stream in crossing)
            ode.fluxes[f"{quantity}.{direction}"] = total / 1000
        # The benchmark's settler gives all its solids the composition of the present feed, so
        # what they hold changes with the feed although nothing flows.
        feed, stored = column(last.values()), weigh(weights, settler.holdup)
        feed_change = column(ode.equations[f"{plant.tanks[-1].name}.{name}"] for name in last)
        ode.fluxes[f"{quantity}.drift"] = ca.dot(ca.gradient(stored, feed), feed_change) / 1000
    return ode


def _name_signals(
    ode: Ode,
    streams: Mapping[str, Named],
    measures: Mapping[str, Named],
    flows: Named,
    moves: Named,
) -> None:
    for place, stream in streams.items():
        if place in flows:
            ode.signals[f"{place}.flow"] = flows[place]
        for quantity, weights in measures.items():
            ode.signals[f"{place}.{quantity}"] = weigh(weights, stream)
    ode.signals["influent.bod5"] *= _RAW_BOD5_FACTOR
    ode.signals["influent.temperature"] = ode.influent["temperature"]
    ode.signals |= moves
    ode.signals["waste.solids"] = moves["waste.flow"] * ode.signals["waste.tss"] / 1000
    ode.meters = [*moves, "waste.solids"]
