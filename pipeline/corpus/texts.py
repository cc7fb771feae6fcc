"""Training pairs as text on disk, read by number."""

import functools
import json
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

import numpy as np

from pipeline.text.cleaning import letters_key

Pair = tuple[str, str]


def write_texts(pairs: Iterable[Pair], folder: Path) -> int:
    """A line of JSON for each pair, and the offsets at which the lines end. Returns how many there are."""
    with (folder / "text.bin").open("wb") as lines, (folder / "text.ends").open("wb") as ends:
        offset = 0
        for pair in pairs:
            offset += lines.write(json.dumps(pair, ensure_ascii=False).encode() + b"\n")
            ends.write(offset.to_bytes(8, "little"))
        return ends.tell() // 8


def pairs_by_key(sources: Iterable[tuple[int, str]], wanted: Container[str]) -> dict[str, list[int]]:
    """For each of the `wanted` keys, the numbers of the sources whose `letters_key` it is."""
    found: dict[str, list[int]] = {}
    for number, source in sources:
        if (key := letters_key(source)) in wanted:
            found.setdefault(key, []).append(number)
    return found


class Texts:
    """What `write_texts` stored. It reads only what is asked for."""

    def __init__(self, folder: Path) -> None:
        self.path = folder.absolute() / "text.bin"
        self._lines = np.asarray(np.memmap(self.path, "u1", "r"))
        self._ends = np.asarray(np.memmap(folder / "text.ends", "<i8", "r"))

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, pair: int) -> Pair:
        return tuple(json.loads(self._lines[self._ends[pair - 1] if pair else 0 : self._ends[pair]].tobytes()))

    def __iter__(self) -> Iterator[Pair]:
        with self.path.open("rb") as lines:
            yield from map(tuple, map(json.loads, lines))

    def with_source(self, source: str) -> list[int]:
        """The numbers of the pairs that have this very source, in order. The first call reads all the pairs."""
        hashes, numbers = self._by_source
        start, stop = (np.searchsorted(hashes, hash(source), side) for side in ("left", "right"))
        return [number for number in numbers[start:stop].tolist() if self[number][0] == source]

    @functools.cached_property
    def _by_source(self) -> tuple[np.ndarray, np.ndarray]:
        hashes = np.fromiter((hash(source) for source, _ in self), np.int64, len(self))
        numbers = hashes.argsort(kind="stable")
        return hashes[numbers], numbers
