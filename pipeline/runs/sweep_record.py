"""A sweep's record, and whether the sweep is still running."""

import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.config.migrations import current_sweep
from pipeline.errors import InputError
from pipeline.files.owned import OwnedFolder, is_claimed
from pipeline.files.storage import check_format, read_json, write_json

FORMAT = 3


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
class Course:
    """What decides the jobs of a sweep that chooses them by their results."""

    search: str
    """A hash of its settings and of the values that it chooses from."""
    trials: int

    def goes_on_from(self, earlier: "Course") -> bool:
        """Whether it makes all the trials that the earlier one made."""
        return self.search == earlier.search and self.trials >= earlier.trials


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
    files: Sequence[str] = ()
    """Those that it owns. Its jobs and its report have records of their own."""
    course: Course | None = None
    is_protocol: bool = False
    """Whether it is the paper's protocol, whose jobs and tunings lie in folders for each model and corpus."""

    FILE = "sweep.json"

    def commit(self, folder: OwnedFolder, earlier: "SweepRecord | None") -> None:
        """Put it, with any of its files that are staged, in the place of the earlier record."""
        write_json(folder.staged(self.FILE), {"format": FORMAT, **dataclasses.asdict(self)})
        folder.commit(self.FILE, self.files, [self.FILE, *earlier.files] if earlier else [])

    @classmethod
    def read(cls, path: Path) -> "SweepRecord":
        """The record in this file."""
        try:
            fields = read_json(path)
            check_format(fields.pop("format", None), FORMAT, path)
            fields |= current_sweep(fields)
            fields["course"] = fields.get("course") and Course(**fields["course"])
            return cls(**fields | {"winners": [Winner(**winner) for winner in fields.get("winners", ())]})
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a sweep's record. Move it away, or choose another folder.") from error


def is_running(folder: Path, uid: str) -> bool:
    """Whether this sweep's process is still at work in the folder."""
    with contextlib.suppress(OSError, InputError):
        return is_claimed(folder) and SweepRecord.read(folder / SweepRecord.FILE).uid == uid
    return False
