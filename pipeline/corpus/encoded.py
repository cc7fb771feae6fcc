"""A tokenised training corpus on disk. Its target tokens, end to end, are the datastore's values."""

import shutil
from collections import Counter
from collections.abc import Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.corpus.texts import Pair, write_texts
from pipeline.files.storage import read_json, write_json

_STREAMS = ("source", "target", "text")
FILES = ("corpus.json", *(f"{stream}.{part}" for stream in _STREAMS for part in ("bin", "ends")))


class EncodedPair(NamedTuple):
    """A training pair as token ids, and as the text that explanations show."""

    source: list[int]
    target: list[int]
    text: Pair


def write_corpus(folder: Path, pairs: Sequence[EncodedPair], vocabulary_size: int, facts: dict[str, int]) -> None:
    """Store one chunk of pairs. `facts` are counts to keep with it."""
    types = {"source": "<u4", "target": "<u2" if vocabulary_size <= 1 << 16 else "<u4", "text": "u1"}
    write_texts((pair.text for pair in pairs), folder)
    streams = {"source": [pair.source for pair in pairs], "target": [pair.target for pair in pairs]}
    for name, items in streams.items():
        (folder / f"{name}.bin").write_bytes(np.fromiter(chain.from_iterable(items), types[name]).tobytes())
        (folder / f"{name}.ends").write_bytes(np.cumsum([len(item) for item in items], dtype="<i8").tobytes())
    counts = {"pairs": len(pairs), "keys": sum(len(pair.target) for pair in pairs)}
    write_json(folder / "corpus.json", {"types": types, "counts": counts | facts})


def concatenate(parts: Sequence[Path], folder: Path, key_width: int) -> None:
    """Join chunks that `write_corpus` stored into a folder that `EncodedCorpus` opens."""
    summaries = [read_json(part / "corpus.json") for part in parts]
    for name in _STREAMS:
        total = 0
        with (folder / f"{name}.bin").open("wb") as data, (folder / f"{name}.ends").open("wb") as all_ends:
            for part in parts:
                with (part / f"{name}.bin").open("rb") as piece:
                    shutil.copyfileobj(piece, data)
                ends = np.fromfile(part / f"{name}.ends", "<i8") + total
                all_ends.write(ends.tobytes())
                total = ends[-1] if len(ends) else total
    counts: Counter[str] = Counter()
    for summary in summaries:
        counts.update(summary["counts"])
    write_json(folder / "corpus.json", {"types": summaries[0]["types"], "counts": counts, "key_width": key_width})


class EncodedCorpus:
    """Reads only what is asked for, so memory does not depend on the corpus."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        summary = read_json(folder / "corpus.json")
        self.types: dict[str, str] = summary["types"]
        self.counts: dict[str, int] = summary["counts"]
        self.key_width: int = summary["key_width"]
        self.size = self.counts["keys"]

    def values(self) -> np.ndarray:
        """The token of each key, memory-mapped."""
        return np.memmap(self.folder / "target.bin", self.types["target"], "r")

    def first_key(self, pair: int) -> int:
        """The id of a pair's first key."""
        return int(self._ends("target")[pair - 1]) if pair else 0

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        """The pair that each key comes from."""
        return np.searchsorted(self._ends("target"), keys, side="right")

    def place_of_key(self, keys: np.ndarray) -> np.ndarray:
        """The place of each key's token in its pair's target."""
        pairs = self.pair_of_key(keys)
        return keys - self._ends("target")[pairs - 1] * (pairs > 0)

    def chunks(self, keys_per_chunk: int) -> list[range]:
        """Ranges of whole pairs that hold about so many keys each."""
        starts = np.unique(self.pair_of_key(np.arange(0, self.size, keys_per_chunk)))
        return [range(start, end) for start, end in pairwise([*starts.tolist(), self.counts["pairs"]])]

    def read(self, stream: str, pairs: range) -> list[np.ndarray]:
        """Each pair's `source` or `target` tokens."""
        ends = self._ends(stream)
        start = int(ends[pairs.start - 1]) if pairs.start else 0
        bounds = np.array(ends[pairs.start : pairs.stop]) - start
        kind = np.dtype(self.types[stream])
        data = np.fromfile(self.folder / f"{stream}.bin", kind, int(bounds[-1]), offset=start * kind.itemsize)
        return np.split(data, bounds[:-1])

    def _ends(self, stream: str) -> np.ndarray:
        return np.memmap(self.folder / f"{stream}.ends", "<i8", "r")
