"""Where the tanks and pipes of a plant go in its drawing."""

from dataclasses import dataclass, field

from plant.description import Plant
from studies.wording import rounded

_WIDTH, _HEIGHT, _GAP, _LANE, _LEFT = 112, 78, 30, 26, 80


@dataclass
class Drawing:
    """Shapes in SVG units: tanks by their top left corner, and pipes as labelled polylines."""

    width: float = 0
    height: float = 0
    tank_size: tuple[int, int] = (_WIDTH, _HEIGHT)
    tanks: list[tuple[float, float, list[str], bool]] = field(default_factory=list)
    pipes: list[tuple[str, str]] = field(default_factory=list)
    labels: list[tuple[float, float, str]] = field(default_factory=list)
    settler: str = ""

    def pipe(self, kind: str, *corners: tuple[float, float]) -> None:
        """Add a pipe, with an arrow at its last corner."""
        self.pipes.append((kind, _points(*corners)))


def _points(*corners: tuple[float, float]) -> str:
    return " ".join(f"{x:g},{y:g}" for x, y in corners)


def draw_layout(plant: Plant) -> Drawing:
    """Tanks in a row, with step feed and recycles above and the sludge line below."""
    drawing, shares = Drawing(), plant.feed_shares
    stepped = [tank.name for tank in plant.tanks[1:] if shares[tank.name]]
    top = 14 + _LANE * (len(plant.recycles) + bool(stepped))
    middle, bottom = top + _HEIGHT / 2, top + _HEIGHT
    left: dict[str, float] = {
        tank.name: _LEFT + i * (_WIDTH + _GAP) for i, tank in enumerate(plant.tanks)
    }
    for tank in plant.tanks:
        x = left[tank.name]
        name = tank.name if len(tank.name) <= 15 else tank.name[:14] + "…"
        lines = [
            name,
            f"{rounded(tank.volume, 5)} m³",
            ", ".join(["swing"] * tank.swing + ["+ carbon"] * tank.dosed),
        ]
        drawing.tanks.append((x, top, lines, tank.name in plant.aerated_tanks))
        drawing.pipe("water", (x + _WIDTH, middle), (x + _WIDTH + _GAP, middle))

    drawing.labels.append((30, middle + 18, "influent"))
    if shares[plant.tanks[0].name]:
        drawing.pipe("water", (4, middle), (_LEFT, middle))
    for name in stepped:
        x, y = left[name] + _WIDTH / 2, top - _LANE + 4
        drawing.pipe("water", (4, middle), (50, middle), (50, y), (x, y), (x, top))
        drawing.labels.append((x + 18, top - 6, f"{shares[name]:.0%}"))
    for lane, (name, recycle) in enumerate(plant.named_recycles.items()):
        y, inset = top - _LANE * (lane + 1 + bool(stepped)) + 4, 10 + 8 * (lane % 4)
        start, end = left[recycle.source] + _WIDTH - inset, left[recycle.to] + inset
        drawing.pipe("recycle", (start, top), (start, y), (end, y), (end, top))
        drawing.labels.append(((start + end) / 2, y - 5, f"{name} {rounded(recycle.flow, 5)} m³/d"))

    settler, x = plant.settler, _LEFT + len(plant.tanks) * (_WIDTH + _GAP)
    centre, below, back = x + _WIDTH / 2, bottom + 34, left[plant.return_tank] + _WIDTH / 2
    drawing.settler = _points(
        (x, top), (x + _WIDTH, top), (x + _WIDTH, middle + 12), (centre, bottom), (x, middle + 12)
    )
    drawing.pipe("water", (x + _WIDTH, top + 18), (x + _WIDTH + 80, top + 18))
    drawing.pipe("sludge", (centre, bottom), (centre, below), (back, below), (back, bottom))
    drawing.pipe("sludge", (centre, below), (x + _WIDTH + 80, below))
    drawing.labels += [
        (centre, top + 20, "settler"),
        (centre, top + 38, f"{rounded(settler.area, 4)} m², {settler.height:.3g} m"),
        (x + _WIDTH + 40, top + 10, "effluent"),
        ((back + centre) / 2, below + 16, f"return {rounded(settler.return_flow, 5)} m³/d"),
        (x + _WIDTH + 14, below + 16, f"waste {rounded(settler.waste_flow, 5)} m³/d"),
    ]
    drawing.width, drawing.height = x + _WIDTH + 90, below + 26
    return drawing
