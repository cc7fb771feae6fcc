"""Compressed indexes: inverted lists of product-quantised keys."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from pipeline.datastore.indexes.base import Index, Lookup
from pipeline.datastore.layout import INDEX_FILE, LISTS_FILE, POINTS_PER_CENTROID, Layout
from pipeline.errors import InputError
from pipeline.settings.base import Count, setting

if TYPE_CHECKING:
    import torch

DOMAIN_LISTS, _DOMAIN_SAMPLE = 4096, 1_000_000
_GENERAL_LISTS, _GENERAL_SAMPLE = 65536, 5_000_000
_GENERAL_FROM = 160_000_000  # keys: above the paper's largest domain, below its smallest general corpus
_KEEP_KEYS_UP_TO = 4 << 30  # bytes


class IvfPq(Index):
    """The paper's index (Jégou et al., 2011). A key is stored as its nearest centroid plus a short code of the rest.

    A query scans the codes of the `probes` nearest lists: about keys * probes / lists of them.
    """

    name = "ivfpq"
    code_bits: ClassVar[int] = 8
    by_residual: ClassVar[bool] = True
    lists: Count | None = setting(
        None,
        "Keys are sorted into this many inverted lists. By default there are up to 4,096, and 65,536 from 160M keys.",
    )
    code_bytes: Annotated[int, Field(ge=8, multiple_of=8)] = setting(64, "Each key is compressed to this many bytes.")
    train_keys: Count | None = setting(
        None, "The index is trained on this many keys. By default that is 1M, or 5M for 65,536 lists."
    )
    keep_keys: bool | None = setting(
        None, "All raw keys stay on disk, which saves a second pass. By default they do if they take 4 GB or less."
    )
    probes: Count = setting(
        32, "A query is compared with the keys of this many inverted lists.", most=65_536, affects="retrieval"
    )

    def layout(self, keys: int, width: int) -> Layout:
        lists = self.lists or (_GENERAL_LISTS if keys >= _GENERAL_FROM else DOMAIN_LISTS)
        train_keys = min(keys, self.train_keys or (_GENERAL_SAMPLE if lists >= _GENERAL_LISTS else _DOMAIN_SAMPLE))
        lists = self.lists or max(1, min(lists, train_keys // POINTS_PER_CENTROID))
        if train_keys < (least := max(256, POINTS_PER_CENTROID * lists)):
            raise InputError(
                f"index={self.name} with {lists} lists trains on at least {least:,} keys, "
                f"and there are {train_keys:,}. Lower index.lists, or use index=flat."
            )
        if width % self._sub_vectors:
            raise InputError(
                f"index.code_bytes={self.code_bytes} makes {self._sub_vectors} sub-vectors, which must "
                f"divide the key width {width}. Lower index.code_bytes."
            )
        keep = keys * width * 4 <= _KEEP_KEYS_UP_TO if self.keep_keys is None else self.keep_keys
        return Layout(self.name, keys, width, lists, self.code_bytes, train_keys, keep or train_keys == keys)

    @property
    def _sub_vectors(self) -> int:
        return self.code_bytes * 8 // self.code_bits

    def summary(self, layout: Layout) -> str:
        return f"IVF{layout.lists},PQ{self._sub_vectors}" + ("" if self.by_residual else "x4fs")

    def train(self, sample: np.ndarray, layout: Layout, device: torch.device, folder: Path) -> None:
        from pipeline.datastore.indexes import building

        trained = building.train(sample, layout, self.code_bits, self.by_residual, device)
        building.write_index(trained, folder / INDEX_FILE)

    def encoder(self, folder: Path, device: torch.device) -> Callable[[np.ndarray], np.ndarray]:
        from pipeline.datastore.indexes import building

        return building.Encoder(building.read_index(folder / INDEX_FILE), device)

    def write(self, chunks: Iterable[np.ndarray], layout: Layout, folder: Path) -> None:
        from pipeline.datastore.indexes import building

        building.merge(building.read_index(folder / INDEX_FILE), chunks, folder)

    def open(self, folder: Path, layout: Layout, device: torch.device) -> Lookup:
        from pipeline.datastore.indexes import building, gpu, scan

        @functools.cache
        def lookup(obstacle: str | None) -> Any:
            index, placed = building.read_merged(folder), None
            if obstacle:
                gpu.warn_of_cpu(obstacle, device)
            else:
                placed = gpu.on_gpus(lambda cards: gpu.GpuLookup(index, cards, self.probes), layout.index_bytes, device)
            return placed or scan.PqLookup(index, folder / LISTS_FILE, self.probes)

        # It is placed at the first query, because k decides whether a GPU can take it.
        return lambda queries, k: lookup(gpu.why_not_on_gpu(layout, k, self.probes, device)).nearest(queries, k)


class FastScan(IvfPq):
    """The same lists with 4-bit codes, which a CPU scans with SIMD (André et al., 2015). Quicker, and less exact."""

    name = "fastscan"
    code_bits = 4
    by_residual = False  # it is fastest on codes of the keys themselves

    def open(self, folder: Path, layout: Layout, device: torch.device) -> Lookup:
        from pipeline.datastore.indexes import building, fastscan, gpu

        gpu.warn_of_cpu("FastScan indexes run on CPUs only", device)
        return fastscan.FastScanLookup(building.read_merged(folder), self.probes).nearest
