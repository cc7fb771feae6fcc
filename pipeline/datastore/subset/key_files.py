"""Computed keys on disk, so that a later command starts warm.

Each pair is a file of its own, written under another name and renamed, so processes need no lock. The folder may be
deleted at any time. A file that is missing, damaged or of another version only means that its keys are computed again.
"""

import contextlib
import hashlib
import json
import os
import struct
import uuid
import zlib
from pathlib import Path

import numpy as np

from pipeline.models.model import Tokens

FORMAT = 1
_HEADER = struct.Struct("<IIf")  # the format, the checksum of the rows, and the seconds that they took
_SLACK = 16  # the folder is measured whenever this part of its limit has been written


class KeyFiles:
    """A folder of at most about `limit` bytes. `identity` is all that the keys depend on besides their pair."""

    def __init__(self, folder: Path, limit: int, identity: str) -> None:
        self.folder, self.limit, self.identity = folder.absolute(), limit, identity
        self._unmeasured = limit  # so that the first write measures

    def read(self, source: Tokens, target: Tokens) -> tuple[np.ndarray, float] | None:
        """The pair's rows, [target tokens, any], and the seconds that they took, if the folder has them."""
        with contextlib.suppress(OSError, struct.error):
            content = (path := self._path(source, target)).read_bytes()
            (format_, checksum, seconds), rows = _HEADER.unpack_from(content), memoryview(content)[_HEADER.size :]
            if rows and (format_, checksum) == (FORMAT, zlib.crc32(rows)):
                with contextlib.suppress(OSError):
                    os.utime(path)
                return np.frombuffer(rows, "<f4").reshape(len(target), -1), seconds
        return None

    def write(self, source: Tokens, target: Tokens, rows: np.ndarray, seconds: float) -> None:
        """Keep the pair's rows, if the disk allows."""
        content, path = rows.astype("<f4").tobytes(), self._path(source, target)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(_HEADER.pack(FORMAT, zlib.crc32(content), seconds) + content)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        self._unmeasured += len(content)
        if self._unmeasured > self.limit // _SLACK:
            self._unmeasured = 0
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        files = []
        for path in self.folder.glob("??/*"):
            with contextlib.suppress(OSError):  # another process may be forgetting too
                files.append(((status := path.stat()).st_mtime_ns, status.st_size, path))
        excess = sum(size for _, size, _ in files) - (self.limit - self.limit // _SLACK)
        for _, size, path in sorted(files):
            if excess <= 0:
                return
            excess -= size
            with contextlib.suppress(OSError):
                path.unlink()

    def _path(self, source: Tokens, target: Tokens) -> Path:
        name = hashlib.sha256(json.dumps([self.identity, source, target]).encode()).hexdigest()[:32]
        return self.folder / name[:2] / name
