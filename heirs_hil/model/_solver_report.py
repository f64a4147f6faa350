"""The report of a solver: its iterations, its cost and why it stopped."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class SolverReport:
    """The report that comes with every result.

    Attributes:
        method: the method's name, as in scenarios.
        iterations: outer iterations made.
        cost_history: what the solver minimised, after each of them, on its own normalised scale.
        stop_reason: why it stopped.
        details: findings particular to the method, such as ranks; plain numbers, text and lists.
    """

    method: str
    iterations: int
    cost_history: tuple[float, ...]
    stop_reason: str
    details: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "cost_history", tuple(map(float, self.cost_history)))
