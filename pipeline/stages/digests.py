"""Content hashes of values and files."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.files.storage import write_text

DIGEST_LENGTH = 24
_REMEMBER_FROM = 32 << 20  # bytes


def digest(value: Any) -> str:
    """The hash of a value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:DIGEST_LENGTH]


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
