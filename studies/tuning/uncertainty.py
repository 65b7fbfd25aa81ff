"""What is not known about a plant: assumed half-widths of uniform ranges, as shares."""

from plant.description.plant import Plant
from plant.kinetics.roles import uncertain_constants

UNCERTAIN_LOADS = {"flow": 0.1, "cod": 0.1, "nitrogen": 0.1}


def uncertainties(plant: Plant) -> dict[str, float]:
    """The half-widths that apply to a plant's model."""
    return uncertain_constants(plant.model) | UNCERTAIN_LOADS
