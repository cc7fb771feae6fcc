"""Computed keys on disk, so that a later command starts warm.

Each pair is a file of its own, written under another name and renamed, so processes need no lock. The folder may be
deleted at any time. A file that is missing, damaged, another pair's or too new only means that its keys are computed
again.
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

FORMAT = 2
# The format, a checksum, and the seconds that the rows took. Then follow the pair's name, and the rows.
# Version 1 has no name. The checksum covers all that follows the header.
_HEADER = struct.Struct("<IIf")
_SLACK = 16  # the folder is measured whenever this part of its limit has been written


class KeyFiles:
    """A folder of at most about `limit` bytes. `identity` is all that the keys depend on besides their pair."""

    def __init__(self, folder: Path, limit: int, identity: str, row_width: int) -> None:
        self.folder, self.limit, self.identity, self.row_width = folder.absolute(), limit, identity, row_width
        self.failure: str | None = None
        """Why the latest write failed, if it did."""
        self._unmeasured = limit  # so that the first write measures

    def read(self, source: Tokens, target: Tokens) -> tuple[np.ndarray, float] | None:
        """The pair's rows, [target tokens, row width], and the seconds that they took, if the folder has them."""
        name = self._name(source, target)
        with contextlib.suppress(OSError, struct.error, KeyError, ValueError):
            content = (path := self._path(name)).read_bytes()
            (format_, checksum, seconds), body = _HEADER.unpack_from(content), content[_HEADER.size :]
            opening = {1: b"", FORMAT: name}[format_]
            if checksum == zlib.crc32(body) and body.startswith(opening):
                rows = np.frombuffer(body[len(opening) :], "<f4").reshape(len(target), self.row_width)
                with contextlib.suppress(OSError):
                    os.utime(path)
                return rows, seconds
        return None

    def holds(self, source: Tokens, target: Tokens) -> bool:
        """Whether the pair has a file, whole or not."""
        with contextlib.suppress(OSError):
            return self._path(self._name(source, target)).is_file()
        return False

    def write(self, source: Tokens, target: Tokens, rows: np.ndarray, seconds: float) -> None:
        """Keep the pair's rows, if the disk allows."""
        name = self._name(source, target)
        body, path = name + rows.astype("<f4").tobytes(), self._path(name)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(_HEADER.pack(FORMAT, zlib.crc32(body), seconds) + body)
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
