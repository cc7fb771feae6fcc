"""What an explanation holds."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Evidence:
    """A neighbour that votes for a token, and the training pair that it comes from."""

    rank: int
    """1 is the nearest. A rank beyond k counts only when a perturbation brings it in."""
    distance: float
    source: str
    target: str

    def __str__(self) -> str:
        return f"rank {self.rank}: {self.source} → {self.target}"


@dataclass(frozen=True)
class TokenExplanation:
    """A token's probability under the model, the neighbours and their mixture."""

    token: str
    model_probability: float
    knn_probability: float
    probability: float
    neighbours: list[Evidence]

    def __str__(self) -> str:
        shares = f"model {self.model_probability:.2f}, neighbours {self.knn_probability:.2f}"
        return "\n".join([f"{self.token}  {self.probability:.2f} ({shares})", *(f"    {n}" for n in self.neighbours)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:  # IPython's
        printer.text(str(self))
