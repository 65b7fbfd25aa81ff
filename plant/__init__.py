"""What the water does: plant descriptions, their equations, and influent."""

from plant.description.loading import load_plant
from plant.description.plant import Plant
from plant.errors import ComputationError, InputError
from plant.flowsheet.assembly import build_ode
from plant.influent.generator import generate_influent
from plant.influent.reading import read_influent
from plant.influent.series import Influent
from plant.kinetics.asm1 import ASM1
from plant.kinetics.matrix import Component, Constant, Kinetics, Process, monod
from plant.numerics.ode import Ode

__all__ = [
    "ASM1",
    "Component",
    "ComputationError",
    "Constant",
    "Influent",
    "InputError",
    "Kinetics",
    "Ode",
    "Plant",
    "Process",
    "build_ode",
    "generate_influent",
    "load_plant",
    "monod",
    "read_influent",
]
