"""Content hashes of values and files."""

import contextlib
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.files.storage import write_text

DIGEST_LENGTH = 24
_REMEMBER_FROM = 32 << 20  # bytes


def digest(value: Any) -> str:
    """The hash of a value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:DIGEST_LENGTH]


class ListDigest:
    """The `digest` of a list of texts that comes in pieces."""

    def __init__(self) -> None:
        self._hash, self._separator = hashlib.sha256(b"["), ""

    def extend(self, texts: Iterable[str]) -> None:
        """Add to the list's end."""
        for text in texts:
            self._hash.update((self._separator + json.dumps(text)).encode())
            self._separator = ", "

    def value(self) -> str:
        """That of the list so far."""
        closed = self._hash.copy()
        closed.update(b"]")
        return closed.hexdigest()[:DIGEST_LENGTH]


def file_digest(path: Path, memory: Path | None = None) -> str:
    """A large file's hash is kept in `memory` for as long as the file system shows no write to it."""
    status = path.stat()
    note = None
    if memory is not None and status.st_size >= _REMEMBER_FROM:
        note = memory / digest([status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns])
        with contextlib.suppress(OSError):
            return note.read_text()
    with path.open("rb") as stream:
        found = hashlib.file_digest(stream, "sha256").hexdigest()[:DIGEST_LENGTH]
    if note is not None:
        with contextlib.suppress(InputError):  # a read-only cache is only slower
            write_text(note, found)
    return found
