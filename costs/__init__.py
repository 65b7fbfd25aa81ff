"""What running a plant costs: prices, limits, the benchmark's indices, and fines."""

from costs.formulas import effluent_quality, fines, running_costs
from costs.model import CostModel, load_costs
from costs.scoring import Score, score

__all__ = [
    "CostModel",
    "Score",
    "effluent_quality",
    "fines",
    "load_costs",
    "running_costs",
    "score",
]
