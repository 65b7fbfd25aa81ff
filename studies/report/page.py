"""Filling a template."""

from functools import cache
from importlib.metadata import version
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from plant.description.plant import Plant
from plant.quantities import DAYS_PER_YEAR
from studies.report import wording
from studies.report.flowsheet import draw_layout


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader("studies.report"), PackageLoader("studies", ".")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"amount": wording.amount, "rounded": wording.rounded}
    environment.filters["units"] = lambda text: text.replace("m3", "m³")
    environment.globals |= {
        "wording": wording,
        "draw_layout": draw_layout,
        "DAYS_PER_YEAR": DAYS_PER_YEAR,
    }
    return environment


def render(template: str, plant: Plant, **content: Any) -> str:
    """The page, with its styles and the charting library inside it.

    A study's own `template` is named by its path in this package, as `tuning/tuning.html`.
    """
    from plotly.offline import get_plotlyjs  # only a saved result needs it

    page = _environment().get_template(template)
    return page.render(
        plant=plant, plotly=Markup(get_plotlyjs()), version=version("asmpc"), **content
    )
