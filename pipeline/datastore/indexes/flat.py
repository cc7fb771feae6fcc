"""The exact index."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipeline.datastore.indexes.base import Index, Lookup
from pipeline.datastore.layout import INDEX_FILE, Layout

if TYPE_CHECKING:
    import torch


class Flat(Index):
    """Compares a query with every raw key. It is exact, and costs keys * width operations a query."""

    name = "flat"

    def write(self, chunks: Iterable[np.ndarray], layout: Layout, folder: Path) -> None:
        from pipeline.datastore.indexes import building

        building.write_flat(chunks, layout.width, folder / INDEX_FILE)

    def open(self, folder: Path, layout: Layout, device: torch.device) -> Lookup:
        from pipeline.datastore.indexes import building, gpu
        from pipeline.datastore.indexes.exact import ExactLookup

        keys = building.read_flat(folder / INDEX_FILE)
        placed = gpu.on_gpus(lambda cards: ExactLookup(keys, device=device), layout.index_bytes, device, False)
        return (placed or ExactLookup(keys)).nearest
