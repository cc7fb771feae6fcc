"""The artifact cache: the one mechanism behind reuse, resuming and sharding.

An artifact is a folder named by a hash of what determines it. It is built under a lock in a
temporary folder, sealed with the hashes of its files, and renamed."""

import contextlib
import errno
import hashlib
import itertools
import json
import logging
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from pipeline.errors import InputError
from pipeline.files import shared_disk
from pipeline.files.storage import read_json, write_json, write_text
from pipeline.progress import progress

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


log = logging.getLogger(__name__)

FORMAT = 1
MANIFEST = "manifest.json"
VALUE = "value.json"
DIGESTS, PAIR_KEYS = "digests", "pair_keys"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def integrity_problem(folder: Path, memory: Path | None = None, key: str | None = None) -> str | None:
    """What is wrong with a sealed folder, if anything."""
    try:
        manifest = read_json(folder / MANIFEST)
        if key not in (None, manifest["key"]):
            return "it was built from other inputs"
        if manifest["seal"] != digest([manifest["key"], manifest["files"]]):
            return f"{MANIFEST} has changed"
        for name, expected in manifest["files"].items():
            if not (folder / name).is_file() or file_digest(folder / name, memory) != expected:
                return f"{name} is missing or has changed"
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return f"{MANIFEST} is missing or unreadable"
    return None


def lock_for(folder: Path) -> FileLock:
    """The kernel holds it, so it ends with its process however that dies."""
    return FileLock(folder.with_name(f"{folder.name}.lock"))


def artifact_key(kind: str, inputs: Any) -> str:
    """The hash that names an artifact."""
    return digest([FORMAT, kind, inputs])


def mark_used(folder: Path) -> None:
    """Pruning goes by last use."""
    with contextlib.suppress(OSError):
        os.utime(folder / MANIFEST)


@dataclass
class Artifact:
    """A cached folder: what determines it, and how to build it."""

    root: Path
    kind: str
    label: str
    inputs: Any
    build: Callable[[Path], None]
    family: str = ""
    """Starts the folder's name, so that relatives can be listed."""

    @cached_property
    def key(self) -> str:
        """The folder's name."""
        return self.family + artifact_key(self.kind, self.inputs)

    @property
    def path(self) -> Path:
        """Where it is, or will be."""
        return self.root / self.kind / self.key

    def ready(self) -> bool:
        """Whether it exists and every file has its recorded hash."""
        return shared_disk.is_there(self.path) and integrity_problem(self.path, self.root / DIGESTS, self.key) is None

    def get(self) -> Path:
        """The finished folder, built now unless it is there and whole."""
        try:
            if not self.ready():
                with self._locked():
                    shared_disk.refresh(self.path.parent)  # the lock's last holder may have built it
                    if not self.ready():
                        self._rebuild()
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise InputError(
                    f"no room in {self.root} for {self.label}: {error.strerror}. Finished chunks are kept. "
                    "Free some space (pknn cache prune) or set cache_dir, and run again."
                ) from error
            raise InputError(f"cannot build {self.label} in {self.root}: {error}. Check cache_dir.") from error
        mark_used(self.path)
        return self.path

    def value(self) -> Any:
        """The content of an artifact that is one small result."""
        return read_json(self.get() / VALUE)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = lock_for(self.path)
        try:
            lock.acquire(timeout=1)
        except Timeout:
            log.info("Waiting for another job to build %s.", self.label)
            lock.acquire(poll_interval=0.25)
        try:
            yield
        finally:
            lock.release()

    def _rebuild(self) -> None:
        if self.path.exists():
            log.warning("Rebuilding %s: %s.", self.path, integrity_problem(self.path, self.root / DIGESTS, self.key))
        for stale in (self.path, *self.path.parent.glob(f"{self.key}.partial-*")):
            shutil.rmtree(stale, ignore_errors=True)
        partial = self.path.with_name(f"{self.key}.partial-{uuid.uuid4().hex[:8]}")
        partial.mkdir()
        try:
            self.build(partial)
            self._seal(partial)
            partial.rename(self.path)
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def _seal(self, folder: Path) -> None:
        files = {}
        for path in sorted(folder.iterdir()):
            with path.open("rb") as stream:
                os.fsync(stream.fileno())
            files[path.name] = file_digest(path, self.root / DIGESTS)
        facts = {"format": FORMAT, "kind": self.kind, "label": self.label, "key": self.key, "inputs": self.inputs}
        write_json(folder / MANIFEST, facts | {"files": files, "seal": digest([self.key, files])})


@dataclass(frozen=True)
class Chunks:
    """Pieces of a long job. Each is an artifact, so a rerun skips those that are done."""

    label: str
    count: Callable[[], int]
    artifacts: Callable[[], Iterable[Artifact]]

    @classmethod
    def of(cls, label: str, listing: Callable[[], list[Artifact]]) -> "Chunks":
        """For chunks that are few enough to list."""
        return cls(label, lambda: len(listing()), listing)

    def get(self, shard: int = 0, shards: int = 1) -> list[Path]:
        """The folders of one shard's chunks, built as needed."""
        mine = itertools.islice(self.artifacts(), shard, None, shards)
        total = len(range(shard, self.count(), shards))
        if total > 1:
            return [artifact.get() for artifact in progress(self.label, total, "chunk", iterable=mine)]
        return [artifact.get() for artifact in mine]


class Merged(Artifact):
    """An artifact put together from chunks, which are deleted once it is sealed."""

    def __init__(
        self, root: Path, kind: str, inputs: Any, chunks: Chunks, merge: Callable[[list[Path], Path], None]
    ) -> None:
        super().__init__(root, kind, chunks.label, inputs, lambda folder: merge(self._parts, folder))
        self.chunks = chunks

    def _rebuild(self) -> None:
        log.info("Building %s.", self.label)
        self._parts: list[Path] = self.chunks.get()
        super()._rebuild()
        for part in self._parts:
            shutil.rmtree(part, ignore_errors=True)
