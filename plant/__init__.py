"""What the water does: plant descriptions, their equations, and influent."""

from plant.assembly import build_ode
from plant.description import Plant, load_plant
from plant.errors import ComputationError, InputError
from plant.influent.generator import generate_influent
from plant.influent.reading import read_influent
from plant.influent.series import Influent
from plant.ode import Ode

__all__ = [
    "ComputationError",
    "Influent",
    "InputError",
    "Ode",
    "Plant",
    "build_ode",
    "generate_influent",
    "load_plant",
    "read_influent",
]
