"""What to do next: the controller protocol, PI strategies and model predictive control."""

from mpc.controller import Controller, Truth
from mpc.panel import Panel
from mpc.settings import Settings, setting

__all__ = ["Controller", "Panel", "Settings", "Truth", "setting"]
