"""Training, filling and merging the FAISS index."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pipeline.datastore.indexes.exact import ExactLookup
from pipeline.datastore.layout import POINTS_PER_CENTROID
from pipeline.progress import progress

import faiss  # isort: skip  (after torch, so that both use one OpenMP thread pool)
from pipeline.datastore.indexes.exact import SCORES_AT_ONCE
from pipeline.datastore.layout import INDEX_FILE, LISTS_FILE, Layout

# The share of the points that each round sees. Early rounds only place the centroids roughly.
_ROUNDS = (0.25,) * 7 + (0.5, 1.0)
_POINTS_AT_ONCE = 1 << 14
_POINTS_PER_CODEWORD = 256  # as FAISS samples
_KEYS_AT_ONCE = 1 << 14


def kmeans(points: Tensor, count: int, device: torch.device) -> Tensor:
    """[count, width] centroids of [points, width], which may stay on the CPU."""
    generator = torch.Generator().manual_seed(0)
    centroids = points[torch.randperm(len(points), generator=generator)[:count]].to(device)
    for share in progress("k-means", len(_ROUNDS), "round", iterable=_ROUNDS):
        seen = max(int(share * len(points)), POINTS_PER_CENTROID * count)
        sums, sizes = torch.zeros_like(centroids), torch.zeros(count, device=device)
        lookup = ExactLookup(centroids)
        for chosen in torch.randperm(len(points), generator=generator)[:seen].split(_POINTS_AT_ONCE):
            batch = points[chosen].to(device)
            nearest = lookup.nearest(batch, 1)[1][:, 0]
            sums.index_add_(0, nearest, batch)
            sizes += torch.bincount(nearest, minlength=count)
        centroids = sums / sizes.clamp(min=1)[:, None]
        # An empty cluster takes half of a large one.
        empty = (sizes == 0).nonzero()[:, 0]
        nudge = 1 + 1e-3 * torch.randn(len(empty), points.shape[1], generator=generator).to(device)
        centroids[empty] = centroids[sizes.topk(len(empty)).indices] * nudge
    return centroids.cpu()


def write_index(index: Any, path: Path) -> None:
    """As `faiss.write_index`."""
    with path.open("wb") as stream:  # through Python, so that a full disk is an OSError
        faiss.write_index(index, faiss.PyCallbackIOWriter(stream.write))


def read_index(path: Path, flags: int = 0) -> Any:
    """As `faiss.read_index`."""
    return faiss.read_index(str(path), flags)


def read_merged(folder: Path) -> Any:
    """The index, with its lists memory-mapped. FAISS's own flag for that prints to standard output."""
    flags = faiss.IO_FLAG_SKIP_IVF_DATA | faiss.IO_FLAG_READ_ONLY | faiss.IO_FLAG_SKIP_PRECOMPUTE_TABLE
    index = read_index(folder / INDEX_FILE, flags)
    lists = faiss.downcast_InvertedLists(index.invlists)
    lists.filename, lists.prefetch_nthread = str(folder / LISTS_FILE), 0  # or each search starts 32 threads
    lists.do_mmap()
    return index


def centroids_of(index: Any) -> torch.Tensor:
    """[lists, width]"""
    # Given no array to fill, FAISS returns one or a tensor, depending on whether its torch_utils was imported.
    return torch.from_numpy(index.quantizer.reconstruct_n(0, index.nlist, np.empty((index.nlist, index.d), "f")))


def write_flat(chunks: Iterable[np.ndarray], width: int, path: Path) -> None:
    """The raw keys, as FAISS's flat index."""
    index = faiss.IndexFlatL2(width)
    for keys in chunks:
        index.add(keys)
    write_index(index, path)


def read_flat(path: Path) -> torch.Tensor:
    """[keys, width], memory-mapped."""
    index = read_index(path, faiss.IO_FLAG_MMAP_IFC)
    keys = torch.from_numpy(faiss.rev_swig_ptr(index.get_xb(), index.ntotal * index.d).reshape(-1, index.d))
    keys.owner = index  # type: ignore[attr-defined]  # which holds the map
    return keys


def train(sample: np.ndarray, layout: Layout, code_bits: int, by_residual: bool, device: torch.device) -> Any:
    """An empty IVFPQ index."""
    points = torch.from_numpy(sample)
    centroids = kmeans(points, layout.lists, device)
    quantizer = faiss.IndexFlatL2(layout.width)
    quantizer.add(centroids.numpy())
    index = faiss.IndexIVFPQ(quantizer, layout.width, layout.lists, layout.code_bytes * 8 // code_bits, code_bits)
    index.by_residual = by_residual

    chosen = np.random.default_rng(0).permutation(len(points))[: _POINTS_PER_CODEWORD << code_bits]
    points = points[chosen]
    if index.by_residual:
        points -= centroids[ExactLookup(centroids.to(device)).nearest(points, 1)[1][:, 0].cpu()]
    index.pq.cp.min_points_per_centroid = 1  # or FAISS warns once for each sub-vector
    index.pq.train(points.numpy())
    index.is_trained = True
    return index


class Encoder:
    """Gives keys the lists and codes that FAISS would, through torch, so that a GPU can do it."""

    def __init__(self, trained: Any, device: torch.device) -> None:
        self.by_residual, self.bits, self.device = trained.by_residual, trained.pq.nbits, device
        self.centroids = centroids_of(trained).to(device)
        self.coarse = ExactLookup(self.centroids)
        codebook = torch.from_numpy(faiss.vector_to_array(trained.pq.centroids)).to(device)
        self.codebook = codebook.view(trained.pq.M, 1 << self.bits, -1).mT  # [sub-vectors, their width, codewords]
        self.offsets = -self.codebook.square().sum(1, keepdim=True) / 2
        self.keys_at_once = SCORES_AT_ONCE[device.type] // self.offsets.numel()

    def __call__(self, keys: np.ndarray) -> np.ndarray:
        """A record for each key, with its `list` and its `code`."""
        lists, codes = [], []
        for batch in torch.from_numpy(keys).split(_KEYS_AT_ONCE):
            batch = batch.to(self.device)
            nearest = self.coarse.nearest(batch, 1)[1][:, 0]
            vectors = batch - self.centroids[nearest] if self.by_residual else batch
            lists.append(nearest.int().cpu().numpy())
            codes.append(torch.cat([self._codes(part) for part in vectors.split(self.keys_at_once)]).cpu().numpy())
        fields = [("list", "<i4"), ("code", "u1", codes[0].shape[1:])]
        return np.rec.fromarrays([np.concatenate(lists), np.concatenate(codes)], dtype=fields)

    def _codes(self, vectors: torch.Tensor) -> torch.Tensor:
        # The nearest codeword c to x has the largest x·c - |c|² / 2.
        parts = vectors.unflatten(1, (len(self.codebook), -1)).transpose(0, 1)
        words = torch.baddbmm(self.offsets, parts, self.codebook).argmax(2).T.to(torch.uint8)  # [keys, sub-vectors]
        return words if self.bits == 8 else words[:, ::2] | words[:, 1::2] << 4


def merge(trained: Any, chunks: Iterable[np.ndarray], folder: Path) -> None:
    """Write the chunks, in order, as FAISS's on-disk inverted lists. One chunk is in memory at a time."""
    sizes = np.zeros(trained.nlist, dtype=np.int64)
    for chunk in chunks:
        sizes += np.bincount(chunk["list"], minlength=trained.nlist)
    # In 8-byte words: each list is its codes, then its ids.
    code_words = trained.code_size // 8
    starts = (np.cumsum(sizes) - sizes) * (code_words + 1)
    total_bytes = int(sizes.sum()) * (code_words + 1) * 8
    with (folder / LISTS_FILE).open("wb") as stream:
        # Reserving the space turns a full disk into an error here, not a crash while writing to the map.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(stream.fileno(), 0, total_bytes)
        stream.truncate(total_bytes)

    words = np.memmap(folder / LISTS_FILE, "<i8", "r+")
    filled = np.zeros_like(sizes)
    for chunk in chunks:
        order = np.argsort(chunk["list"], kind="stable")
        lists = chunk["list"][order]
        places = filled[lists] + np.arange(len(lists)) - np.searchsorted(lists, lists)
        words[(starts[lists] + places * code_words)[:, None] + np.arange(code_words)] = chunk["code"][order].view("<i8")
        words[starts[lists] + sizes[lists] * code_words + places] = filled.sum() + order
        filled += np.bincount(lists, minlength=trained.nlist)
    words.flush()

    on_disk = faiss.OnDiskInvertedLists(trained.nlist, trained.code_size, LISTS_FILE)
    on_disk.set_all_lists_sizes(faiss.swig_ptr(sizes.view(np.uint64)))
    on_disk.totsize = total_bytes
    trained.replace_invlists(on_disk, False)
    trained.ntotal = int(sizes.sum())
    write_index(trained, folder / INDEX_FILE)
