"""How air becomes dissolved oxygen."""

from plant.kinetics.matrix import REFERENCE_TEMPERATURE
from plant.maths import Value, exp, log


def oxygen_saturation(temperature: Value) -> Value:
    """Saturation concentration in g/m3 by the formula of BSM2, which gives 8 at 15 C."""
    x = (temperature + 273.15) / 100
    solubility = exp(-66.7354 + 87.4755 / x + 24.4526 * log(x))
    return 0.9997743214 * (8 / 10.5) * 56.12 * 6791.5 * solubility


def oxygen_transfer(temperature: Value) -> Value:
    """The factor on a KLa, which is stated at 15 C."""
    return exp(log(1.024) * (temperature - REFERENCE_TEMPERATURE))
