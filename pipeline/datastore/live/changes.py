"""The pairs that were added to a datastore or removed from it, as a log in its folder.

The log is a JSON text sequence (RFC 7464) that only ever grows. A record starts with a separator and ends with a line
break, so one that a kill cut short is recognised and passed over, and readers need no lock.
"""

import fcntl
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pipeline.corpus.texts import Pair
from pipeline.errors import InputError
from pipeline.files.storage import check_format

FORMAT = 1
FILE = "changes.json-seq"
_SEPARATOR = b"\x1e"


def _is_whole(record: bytes) -> bool:
    """It may lack only its line break, which editors take off a last line."""
    try:
        return bool(json.loads(record))
    except ValueError:
        return False


class Changes:
    """The log as far as it has been read. It may be shared with other processes."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self.pairs: list[Pair] = []
        """All that were ever added. A pair's place is its number."""
        self.removed: set[Pair] = set()
        self._by_source: dict[str, list[int]] = {}
        self.records = self._offset = 0
        self.refresh()

    def refresh(self) -> None:
        """Read the records that have been completed since the last call."""
        if not self.path.exists():
            return
        with self.path.open("rb") as stream:
            stream.seek(self._offset)
            for line in stream:
                *interrupted, last = line.split(_SEPARATOR)
                if not (line.endswith(b"\n") or _is_whole(last)):
                    return
                for record in filter(bytes.strip, [*filter(_is_whole, interrupted), last]):
                    self._apply(record)
                self.records, self._offset = self.records + 1, self._offset + len(line)

    def append(self, action: Literal["add", "remove"], pairs: Sequence[Pair]) -> None:
        """Returns once the record is on disk. It counts whole or not at all."""
        record = json.dumps({"format": FORMAT, "action": action, "pairs": pairs}, ensure_ascii=False)
        try:
            with self.path.open("ab") as stream:
                fcntl.flock(stream, fcntl.LOCK_EX)  # appending alone is not atomic on NFS
                stream.seek(0, os.SEEK_END)
                stream.write(_SEPARATOR + record.encode() + b"\n")
                stream.flush()
                os.fsync(stream.fileno())
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}. Make room, or use a copy.") from error
        self.refresh()

    def latest(self, source: str) -> int | None:
        """The number of the added pair that stands for this source."""
        return numbers[-1] if (numbers := self._by_source.get(source)) else None

    def current(self) -> dict[int, Pair]:
        """The added pairs that are neither removed nor replaced, oldest first."""
        return {number: pair for number, pair in enumerate(self.pairs) if self.latest(pair[0]) == number}

    def hides(self, built: Pair) -> bool:
        """Whether a pair that the datastore was built with is removed, or replaced by a newer translation."""
        return built in self.removed or self.latest(built[0]) is not None

    def _apply(self, line: bytes) -> None:
        try:
            record = json.loads(line)
            check_format(record["format"], FORMAT, self.path)
            action, pairs = record["action"], [(source, target) for source, target in record["pairs"]]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.path}, line {self.records + 1} is damaged. Mend or delete that line.") from error
        for pair in pairs:
            numbers = self._by_source.setdefault(pair[0], [])
            if action == "add":
                numbers.append(len(self.pairs))
                self.pairs.append(pair)
            else:
                numbers[:] = [number for number in numbers if self.pairs[number] != pair]
                self.removed.add(pair)
