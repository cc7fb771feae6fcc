"""The kinds of index. They import torch and FAISS only when they compute."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from pipeline.datastore.layout import INDEX_FILE, LISTS_FILE, POINTS_PER_CENTROID, Layout
from pipeline.errors import InputError
from pipeline.settings.base import Count, setting
from pipeline.settings.components import Component

if TYPE_CHECKING:
    import torch

Lookup = Callable[["torch.Tensor", int], tuple[Any, Any]]
"""From [queries, width] and k to squared distances, ascending, and key ids: [queries, at most k] each.

They may be tensors or arrays. An id of -1 stands for no neighbour.
"""
DOMAIN_LISTS, _DOMAIN_SAMPLE = 4096, 1_000_000
_GENERAL_LISTS, _GENERAL_SAMPLE = 65536, 5_000_000
_GENERAL_FROM = 160_000_000  # keys: above the paper's largest domain, below its smallest general corpus
_KEEP_KEYS_UP_TO = 4 << 30  # bytes


class Index(Component):
    """Stores the keys and finds a query's nearest. A key's id is its place in the corpus.

    `write` and `open` are enough. An index that compresses also sets `Layout.train_keys`, and defines `train` and
    `encoder`. Its encoding is then resumed and sharded like every long step.
    """

    conf_group = "index"
    affects = "datastore"

    def layout(self, keys: int, width: int) -> Layout:
        """Its sizes for so many keys. It refuses a corpus that it cannot index."""
        return Layout(self.name, keys, width)

    def summary(self, layout: Layout) -> str:
        """Its name in logs and plans."""
        return self.name

    def resolved(self, layout: Layout) -> Index:
        """The index that builds and opens this layout."""
        if layout.kind != self.name:
            raise InputError(
                f"this datastore has a {layout.kind} index, not {self.name}. Set index.name={layout.kind}."
            )
        return self

    def train(self, sample: np.ndarray, layout: Layout, device: torch.device, folder: Path) -> None:
        """Write to `folder` what it learns from [train keys, width]."""
        raise NotImplementedError

    def encoder(self, folder: Path, device: torch.device) -> Callable[[np.ndarray], np.ndarray]:
        """From what `train` wrote, a function from [keys, width] to an array of their codes."""
        raise NotImplementedError

    def write(self, chunks: Iterable[np.ndarray], layout: Layout, folder: Path) -> None:
        """Store the chunks of keys, or of codes, as files in `folder`, which holds a copy of what `train` wrote."""
        raise NotImplementedError

    def open(self, folder: Path, layout: Layout, device: torch.device) -> Lookup:
        """Load what `write` stored. Queries arrive on `device`."""
        raise NotImplementedError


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
        from pipeline.datastore.indexes import building, gpu, scan

        gpu.warn_of_cpu("FastScan indexes run on CPUs only", device)
        return scan.FastScanLookup(building.read_merged(folder), self.probes).nearest


class Auto(IvfPq):
    """Exact while there are too few keys to train the paper's index (160k), and that index from there on."""

    name = "auto"

    def layout(self, keys: int, width: int) -> Layout:
        few = keys < POINTS_PER_CENTROID * DOMAIN_LISTS
        return (Flat() if few else IvfPq(**self.model_dump())).layout(keys, width)

    def resolved(self, layout: Layout) -> Index:
        if layout.kind not in Index.shipped():  # a stored file must not choose which code is imported
            return super().resolved(layout)
        kind = Index.shipped()[layout.kind]
        return kind(**self.model_dump(include=set(kind.model_fields)))
