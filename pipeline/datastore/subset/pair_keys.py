"""The keys of single training pairs, computed when they are first needed."""

import threading
import time
from collections.abc import Collection
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np
from cachetools import LRUCache

from pipeline.corpus.texts import Pair
from pipeline.datastore.keys import extract_keys
from pipeline.datastore.subset.key_files import KeyFiles
from pipeline.hardware.lanes import LANES
from pipeline.hardware.threads import is_lane
from pipeline.models.model import Model
from pipeline.models.text import encode_pair
from pipeline.settings.inputs import Domain, KeyLayer

_CACHE_BYTES = 256 << 20
_BYTES_PER_ENTRY = 1024  # beside its keys


@dataclass
class PairKeys:
    """A key and a value for each target token. A pair that a full datastore would drop has none."""

    keys: np.ndarray  # [tokens, width]
    values: np.ndarray  # [tokens]
    log_probs: np.ndarray  # [tokens]: of each value under the model, in this pair
    seconds: float
    """Its share of the time that its batch took."""
    job: str
    """The last job that has counted those seconds."""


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
        self.job, self.seconds_saved = "", 0.0  # the time that finding other jobs' keys has spared
        self._lock, self._under_way = threading.Lock(), dict[Pair, Future[dict[Pair, PairKeys]]]()
        self.nothing = PairKeys(
            np.empty((0, model.engine.key_width), np.float32), np.empty(0, np.int64), np.empty(0, np.float32), 0.0, ""
        )

    def seconds_saved_for(self, job: str) -> float:
        """What this job has been spared so far by the work of others. From now on, the work is this job's."""
        self.job = job
        return self.seconds_saved

    def is_usable(self, pair: Pair) -> bool:
        """Whether the pair is within the datastore's limits. Earlier releases' text indexes hold some that are not."""
        return not isinstance(encode_pair(self.model, self.domain, pair), str)

    def of(self, pairs: Collection[Pair]) -> dict[Pair, PairKeys]:
        """The keys of each pair. Missing ones are computed together, unless the other lane is at them already."""
        task: Future[dict[Pair, PairKeys]] = Future()
        under_way = self._under_way if is_lane() else {}  # work that takes turns on one thread must not wait for itself
        with self._lock:
            found = {pair: self._known[pair] for pair in pairs if pair in self._known}
            for entry in found.values():
                self.seconds_saved += entry.seconds * (entry.job != self.job)
                entry.job = self.job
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
        start, found, new = time.perf_counter(), dict.fromkeys(pairs, self.nothing), []
        for encoded in (encode_pair(self.model, self.domain, pair) for pair in pairs):
            if isinstance(encoded, str):
                continue
            if stored := self.files and self.files.read(encoded.source, encoded.target):
                found[encoded.text] = self._entry(encoded.target, *stored)
                self.seconds_saved += stored[1]
            else:
                new.append(encoded)
        if new:
            sources, targets, _ = zip(*new, strict=True)
            rows = extract_keys(self.model, sources, targets, self.key, self.batch_tokens, with_log_probs=True)
            pace = (time.perf_counter() - start) / len(rows) / (LANES if is_lane() else 1)
            for encoded, part in zip(
                new, np.split(rows, np.cumsum([len(target) for target in targets])[:-1]), strict=True
            ):
                found[encoded.text] = self._entry(encoded.target, part, pace * len(part))
                if self.files:
                    self.files.write(encoded.source, encoded.target, part, pace * len(part))
        return found

    def _entry(self, target: list[int], rows: np.ndarray, seconds: float) -> PairKeys:
        # Copies, so that forgetting one pair frees its memory.
        return PairKeys(rows[:, :-1].copy(), np.array(target), rows[:, -1].copy(), seconds, self.job)
