"""Keys of sentence pairs: computed by teacher forcing, and for single pairs remembered in memory and on disk."""

import contextlib
import hashlib
import json
import os
import struct
import threading
import uuid
import zlib
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import torch
from cachetools import LRUCache

from pipeline.corpus.texts import Pair
from pipeline.hardware.batching import by_token_budget, in_batches
from pipeline.hardware.threads import is_lane
from pipeline.models.model import Model, Tokens
from pipeline.models.stored_tensors import not_finite
from pipeline.models.teacher_forcing import keys_with_log_probs
from pipeline.models.text import encode_pair
from pipeline.settings.inputs import Domain, KeyLayer

FORMAT = 3  # of a pair's file
_HEADER = struct.Struct("<II")  # the format, and a checksum of what follows: the pair's name, and its rows
_SLACK = 16  # the folder is measured whenever this part of its limit has been written
_CACHE_BYTES = 256 << 20
_BYTES_PER_ENTRY = 1024  # beside its keys


def extract_keys(
    model: Model,
    sources: Sequence[Tokens],
    targets: Sequence[Tokens],
    key: KeyLayer,
    batch_tokens: int,
    wanted: np.ndarray | None = None,
    advance: Callable[[int], object] = lambda keys: None,
    with_log_probs: bool = False,
) -> np.ndarray:
    """A key per target token, in corpus order: [tokens, width]. `wanted` marks the only tokens to return.

    `with_log_probs` adds a last column: the log-probability that the model gives the token.
    """
    source_lengths, lengths = (np.array([len(tokens) for tokens in side]) for side in (sources, targets))
    starts = np.cumsum(lengths) - lengths
    wanted = np.ones(lengths.sum(), dtype=bool) if wanted is None else wanted
    place = np.cumsum(wanted) - 1
    keys = np.empty((wanted.sum(), model.engine.key_width + with_log_probs), dtype=np.float32)
    compute = keys_with_log_probs if with_log_probs else Model.keys

    def extract(pairs: Sequence[int]) -> int:
        states = compute(model, [sources[pair] for pair in pairs], [targets[pair] for pair in pairs], key)
        tokens = np.concatenate([np.arange(starts[pair], starts[pair] + lengths[pair]) for pair in pairs])
        torch.from_numpy(keys)[place[tokens[wanted[tokens]]]] = states.cpu()[wanted[tokens]]
        return len(tokens)

    needed = np.flatnonzero(np.logical_or.reduceat(wanted, starts))
    # Sorting by both lengths leaves little padding on either side.
    longer = np.maximum(source_lengths, lengths)
    order = needed[np.lexsort((lengths[needed], longer[needed]))]
    for batch in by_token_budget(longer[order].tolist(), batch_tokens):
        for count in in_batches(order[batch].tolist(), len(order), extract):
            advance(count)
    # A log-probability may be -inf, for a token that the model rules out.
    if not np.isfinite(keys[:, : model.engine.key_width].sum(1)).all() or np.isnan(keys[:, -1]).any():
        raise not_finite(model.precision)
    return keys


class KeyFiles:
    """Computed keys on disk, in a folder of at most about `limit` bytes, so that a later command starts warm.

    `identity` is all that the keys depend on besides their pair. Each pair is a file of its own, written under another
    name and renamed, so processes need no lock. The folder may be deleted at any time. A file that is missing, damaged,
    another pair's or of another format only means that its keys are computed again.
    """

    def __init__(self, folder: Path, limit: int, identity: str, row_width: int) -> None:
        self.folder, self.limit, self.identity, self.row_width = folder.absolute(), limit, identity, row_width
        self.failure: str | None = None
        """Why the latest write failed, if it did."""
        self._unmeasured = limit  # so that the first write measures

    def read(self, source: Tokens, target: Tokens) -> np.ndarray | None:
        """The pair's rows, [target tokens, row width], if the folder has them."""
        name = self._name(source, target)
        with contextlib.suppress(OSError, struct.error, ValueError):
            content = (path := self._path(name)).read_bytes()
            body = content[_HEADER.size :]
            if _HEADER.unpack_from(content) == (FORMAT, zlib.crc32(body)) and body.startswith(name):
                rows = np.frombuffer(body[len(name) :], "<f4").reshape(len(target), self.row_width)
                with contextlib.suppress(OSError):
                    os.utime(path)
                return rows
        return None

    def holds(self, source: Tokens, target: Tokens) -> bool:
        """Whether the pair has a file, whole or not."""
        with contextlib.suppress(OSError):
            return self._path(self._name(source, target)).is_file()
        return False

    def write(self, source: Tokens, target: Tokens, rows: np.ndarray) -> None:
        """Keep the pair's rows, if the disk allows."""
        name = self._name(source, target)
        body, path = name + rows.astype("<f4").tobytes(), self._path(name)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(_HEADER.pack(FORMAT, zlib.crc32(body)) + body)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        except OSError as error:
            self.failure = error.strerror
            return
        self.failure = None
        self._unmeasured += len(body)
        if self._unmeasured > self.limit // _SLACK:
            self._unmeasured = 0
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        files = []
        for folder, _, names in os.walk(self.folder):  # which, unlike glob, passes over a folder that has just gone
            for path in (Path(folder, name) for name in names):
                with contextlib.suppress(OSError):  # another process may be forgetting too
                    files.append(((status := path.stat()).st_mtime_ns, status.st_size, path))
        excess = sum(size for _, size, _ in files) - (self.limit - self.limit // _SLACK)
        for _, size, path in sorted(files):
            if excess <= 0:
                return
            excess -= size
            with contextlib.suppress(OSError):
                path.unlink()

    def _name(self, source: Tokens, target: Tokens) -> bytes:
        return json.dumps([self.identity, source, target]).encode()

    def _path(self, name: bytes) -> Path:
        digest = hashlib.sha256(name).hexdigest()[:32]
        return self.folder / digest[:2] / digest


@dataclass
class PairKeys:
    """A key and a value for each target token. A pair that a full datastore would drop has none."""

    keys: np.ndarray  # [tokens, width]
    values: np.ndarray  # [tokens]
    log_probs: np.ndarray  # [tokens]: of each value under the model, in this pair

    @classmethod
    def of(cls, target: Tokens, rows: np.ndarray) -> Self:
        """From [tokens, width + 1]. They are copied, so that forgetting one pair frees its memory."""
        return cls(rows[:, :-1].copy(), np.array(target), rows[:, -1].copy())


class KeyCache:
    """Computes the keys of pairs, and remembers those that were used last."""

    def __init__(
        self, model: Model, key: KeyLayer, domain: Domain, batch_tokens: int, files: KeyFiles | None = None
    ) -> None:
        self.model, self.key, self.domain, self.batch_tokens = model, key, domain, batch_tokens
        self.files = files
        self._known: LRUCache[Pair, PairKeys] = LRUCache(
            _CACHE_BYTES, lambda entry: entry.keys.nbytes + _BYTES_PER_ENTRY
        )
        self._lock, self._under_way = threading.Lock(), dict[Pair, Future[dict[Pair, PairKeys]]]()
        self.nothing = PairKeys(
            np.empty((0, model.engine.key_width), np.float32), np.empty(0, np.int64), np.empty(0, np.float32)
        )

    def is_usable(self, pair: Pair) -> bool:
        """Whether the pair is within the datastore's limits. A stored text index may hold some that are not."""
        return not isinstance(encode_pair(self.model, self.domain, pair), str)

    def of(self, pairs: Collection[Pair]) -> dict[Pair, PairKeys]:
        """The keys of each pair. Missing ones are computed together, unless another thread is at them already."""
        task: Future[dict[Pair, PairKeys]] = Future()
        under_way = self._under_way if is_lane() else {}  # work that takes turns on one thread must not wait for itself
        with self._lock:
            found = {pair: self._known[pair] for pair in pairs if pair in self._known}
            missing = {pair: under_way.setdefault(pair, task) for pair in pairs if pair not in found}
        mine = [pair for pair, owner in missing.items() if owner is task]
        try:
            task.set_result(self._compute(mine))
        except BaseException as error:
            task.set_exception(error)
        with self._lock:
            for pair in mine:
                del under_way[pair]
            # Another request may have computed some meanwhile, in a batch that rounds otherwise. The first keys stay.
            kept = {pair: self._known.setdefault(pair, keys) for pair, keys in task.result().items()}
        return found | {pair: owner.result()[pair] for pair, owner in missing.items()} | kept

    def write_to_disk(self, pairs: Collection[Pair]) -> int:
        """Give each pair a whole file, even if memory has its keys, as far as the disk allows. Returns their bytes."""
        return sum(entry.keys.nbytes for entry in self._compute(list(dict.fromkeys(pairs))).values())

    def is_on_disk(self, pair: Pair) -> bool:
        """Whether a later process has nothing to compute for the pair, as for one that can have no keys."""
        encoded = encode_pair(self.model, self.domain, pair)
        return isinstance(encoded, str) or bool(self.files and self.files.holds(encoded.source, encoded.target))

    def _compute(self, pairs: list[Pair]) -> dict[Pair, PairKeys]:
        found, new = dict.fromkeys(pairs, self.nothing), []
        for encoded in (encode_pair(self.model, self.domain, pair) for pair in pairs):
            if isinstance(encoded, str):
                continue
            if self.files and (stored := self.files.read(encoded.source, encoded.target)) is not None:
                found[encoded.text] = PairKeys.of(encoded.target, stored)
            else:
                new.append(encoded)
        if new:
            sources, targets, _ = zip(*new, strict=True)
            rows = extract_keys(self.model, sources, targets, self.key, self.batch_tokens, with_log_probs=True)
            ends = np.cumsum([len(target) for target in targets])
            for encoded, part in zip(new, np.split(rows, ends[:-1]), strict=True):
                found[encoded.text] = PairKeys.of(encoded.target, part)
                if self.files:
                    self.files.write(encoded.source, encoded.target, part)
        return found
