"""Searching a compressed index on a CPU."""

from typing import Any

import torch
from torch import Tensor

import faiss  # isort: skip  (after torch, so that both use one OpenMP thread pool)
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import prange

from pipeline.datastore.indexes.building import centroids_of
from pipeline.datastore.indexes.exact import ExactLookup
from pipeline.hardware.compiled import compiled, inlined, parallel, top_of_row

_CODEWORDS = 256
_WORDS_PER_PASS = 4  # their 32 tables fit in the first-level cache


class FastScanLookup:
    """A stored index of 4-bit codes, repacked in memory for SIMD. torch chooses the lists, and FAISS scans them."""

    def __init__(self, stored: Any, probes: int) -> None:
        self.stored = stored  # the repacked index borrows its quantiser
        self.index = faiss.IndexIVFPQFastScan(stored)
        self.index.nprobe = self.probes = min(probes, stored.nlist)
        self.coarse = ExactLookup(centroids_of(stored), "int8")  # far finer than the codes that follow

    def nearest(self, queries: Tensor, k: int) -> tuple[Tensor, Tensor]:
        """Squared distances, ascending, and key ids: [queries, k] each."""
        queries = queries.cpu().contiguous()
        distances, lists = self.coarse.nearest(queries, self.probes)
        found = self.index.search_preassigned(queries.numpy(), k, lists.numpy(), distances.numpy())
        return torch.from_numpy(found[0]), torch.from_numpy(found[1])


class _Lists(NamedTuple):
    words: np.ndarray  # the file, in 8-byte words: each list's codes, then its ids
    bounds: np.ndarray  # [lists + 1], in keys
    key_terms: np.ndarray  # [keys]
    codebook: np.ndarray  # [code bytes, sub-vector width, codewords]


class PqLookup:
    """A stored IVFPQ index, scanned in place on disk, with one look-up table for a query where FAISS has one a list.

    A key is its list's centroid c plus a coded residual r, so -|q - c - r|² = -|q - c|² - (|r|² + 2 c·r) + 2 q·r.
    The middle term is kept for each key, and the last is a sum of look-ups.
    """

    def __init__(self, index: Any, lists_file: Path, probes: int) -> None:
        self.centroids = centroids_of(index)
        self.coarse, self.probes = ExactLookup(self.centroids), probes
        codebook = faiss.vector_to_array(index.pq.centroids).reshape(index.pq.M, _CODEWORDS, -1)
        self.lists = _Lists(
            np.asarray(np.memmap(lists_file, "<u8", "r")),
            np.cumsum([0, *map(index.invlists.list_size, range(index.nlist))]),
            np.empty(index.ntotal, np.float32),
            codebook.transpose(0, 2, 1).copy(),
        )
        self.has_terms = np.zeros(index.nlist, dtype=bool)  # a large index is read only where it is probed
        self._filling = threading.Lock()

    def nearest(self, queries: Tensor, k: int) -> tuple[Tensor, Tensor]:
        """Squared distances, ascending, and key ids: [queries, k] each."""
        queries = queries.cpu().contiguous()
        to_centroids, probed = (field.numpy() for field in self.coarse.nearest(queries, self.probes))
        with self._filling:
            if len(new := np.unique(probed[~self.has_terms[probed]])):
                _fill_key_terms(self.lists, new, self.centroids.numpy())
                self.has_terms[new] = True
        scores, ids = torch.full((len(queries), k), -torch.inf), torch.full((len(queries), k), -1)
        _scan(self.lists, queries.numpy(), probed, to_centroids, scores.numpy(), ids.numpy())
        return -scores, ids


@parallel
def _fill_key_terms(lists: _Lists, numbers: np.ndarray, centroids: np.ndarray) -> None:
    for turn in prange(len(numbers)):
        number = numbers[turn : turn + 1]
        terms = lists.key_terms[lists.bounds[number[0]] : lists.bounds[number[0] + 1]]
        for key in range(len(terms)):
            terms[key] = 0
        _add_lookups(lists, number, _tables(lists.codebook, centroids[number[0]], np.float32(1)), terms)


@parallel
def _scan(
    lists: _Lists,
    queries: np.ndarray,
    probed: np.ndarray,
    to_centroids: np.ndarray,
    scores: np.ndarray,
    ids: np.ndarray,
) -> None:
    for query in prange(len(queries)):
        _scan_one(lists, queries[query], probed[query], to_centroids[query], scores[query], ids[query])


@compiled
def _scan_one(
    lists: _Lists, query: np.ndarray, probed: np.ndarray, to_centroids: np.ndarray, scores: np.ndarray, ids: np.ndarray
) -> None:
    firsts, sizes = lists.bounds[probed], lists.bounds[probed + 1] - lists.bounds[probed]
    ends = np.cumsum(sizes)
    totals = np.empty(ends[-1], np.float32)  # of the probed lists' keys, end to end
    for probe in range(len(probed)):
        list_totals, terms = totals[ends[probe] - sizes[probe] :], lists.key_terms[firsts[probe] :]
        for key in range(sizes[probe]):
            list_totals[key] = -to_centroids[probe] - terms[key]
    _add_lookups(lists, probed, _tables(lists.codebook, query, np.float32(0)), totals)

    found, code_words = min(len(scores), len(totals)), len(lists.codebook) // 8
    if found:
        top_of_row(totals, scores[:found], ids[:found])
    for rank in range(found):
        probe = np.searchsorted(ends, ids[rank], "right")
        list_end = (firsts[probe] + sizes[probe]) * (code_words + 1)
        ids[rank] = lists.words[list_end - (ends[probe] - ids[rank])]


@compiled
def _tables(codebook: np.ndarray, vector: np.ndarray, norm_weight: np.float32) -> np.ndarray:
    """2 vector·r + norm_weight |r|² for each sub-vector's codewords r: [code bytes * codewords]."""
    parts, width, _ = codebook.shape
    tables = np.zeros((parts, _CODEWORDS), np.float32)
    for part in range(parts):
        for axis in range(width):
            table, column, twice = tables[part], codebook[part, axis], np.float32(2) * vector[part * width + axis]
            for word in range(_CODEWORDS):
                table[word] += (twice + norm_weight * column[word]) * column[word]
    return tables.ravel()


@compiled
def _add_lookups(lists: _Lists, numbers: np.ndarray, tables: np.ndarray, totals: np.ndarray) -> None:
    """To the total of each key in these lists, add the table entries that its code names."""
    code_words = len(lists.codebook) // 8
    for first_word in range(0, code_words, _WORDS_PER_PASS):
        table, done = tables[first_word * 8 * _CODEWORDS :], 0
        for number in numbers:
            size = lists.bounds[number + 1] - lists.bounds[number]
            codes, list_totals = lists.words[lists.bounds[number] * (code_words + 1) + first_word :], totals[done:]
            if code_words - first_word >= _WORDS_PER_PASS:  # a constant count lets the loop unroll
                for key in range(size):
                    list_totals[key] += _look_up(table, codes, key * code_words, _WORDS_PER_PASS)
            else:
                for key in range(size):
                    list_totals[key] += _look_up(table, codes, key * code_words, code_words - first_word)
            done += size


@inlined
def _look_up(table: np.ndarray, codes: np.ndarray, start: int, words: int) -> np.float32:
    # Unsigned indexes spare Numba's test for negative ones, and a sum per word keeps additions from queueing.
    total = np.float32(0)
    for word in range(words):
        code, partial = codes[np.uint64(start + word)], np.float32(0)
        for byte in range(8):
            entry = (code >> np.uint64(8 * byte)) & np.uint64(255)
            partial += table[np.uint64((8 * word + byte) * _CODEWORDS) + entry]
        total += partial
    return total
