"""The result of a search."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from torch import Tensor


class Neighbours(NamedTuple):
    """Each field is [queries, k], nearest first. A missing neighbour has an infinite distance and id -1."""

    distances: Tensor
    tokens: Tensor
    ids: Tensor

    @property
    def found(self) -> Tensor:
        """False where there is no neighbour."""
        return self.ids >= 0

    def rows(self, rows: Tensor) -> Neighbours:
        """The neighbours of the given queries, which may repeat."""
        return Neighbours(*(field.index_select(0, rows) for field in self))

    def columns(self, columns: Tensor) -> Neighbours:
        """For each query, the neighbours at its given ranks: `columns` is [queries, ranks]."""
        return Neighbours(*(field.gather(1, columns) for field in self))


class Retrieve(Protocol):
    """What a perturbation calls, at one step, to get neighbours."""

    def __call__(self, queries: Tensor, k: int, /) -> Neighbours:
        """The k nearest keys of each of [queries, width]."""

    def pairs_of(self, neighbours: Neighbours) -> Tensor:
        """The number of the training pair that each neighbour comes from."""
