"""A sweep's record, and the lock that shows whether the sweep is still running."""

import contextlib
import dataclasses
import fcntl
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.files.storage import check_format, read_json, write_json

FORMAT = 2


@dataclass(frozen=True)
class Winner:
    """The setting that a tuning sweep chose for a method."""

    label: str
    method: str
    rule: str
    runs: list[str]
    """The uids of its jobs, one for each seed."""
    values: dict[str, Any]
    metrics: dict[str, float | None]


@dataclass(frozen=True)
class SweepRecord:
    """The content of `sweep.json`."""

    uid: str
    experiment: str
    name: str
    started: float
    finished: float = 0.0
    failed: int = 0
    winners: Sequence[Winner] = ()

    FILE = "sweep.json"

    def write(self, folder: Path) -> None:
        """Write the record into the sweep's folder."""
        write_json(folder / self.FILE, {"format": FORMAT, **dataclasses.asdict(self)})

    @classmethod
    def read(cls, path: Path) -> "SweepRecord":
        """The record in this file."""
        try:
            fields = read_json(path)
            check_format(fields.pop("format", None), FORMAT, path)
            return cls(**fields | {"winners": [Winner(**winner) for winner in fields.get("winners", ())]})
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a sweep's record. Move it away, or repeat that sweep.") from error


@contextlib.contextmanager
def running(folder: Path, uid: str) -> Iterator[None]:
    """Hold the sweep's lock, which the kernel frees however the process ends."""
    with _lock_file(folder, uid).open("w") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)
        try:
            yield
        finally:
            _lock_file(folder, uid).unlink(missing_ok=True)


def is_running(folder: Path, uid: str) -> bool:
    """Whether any process holds this sweep's lock."""
    try:
        with _lock_file(folder, uid).open() as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return False


def _lock_file(folder: Path, uid: str) -> Path:
    return folder / f".{uid}.lock"
