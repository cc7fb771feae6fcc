"""Listing and pruning the cache."""

import re
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import Timeout

from pipeline.files.storage import read_json
from pipeline.stages.cache import MANIFEST, lock_for
from pipeline.stages.digests import DIGEST_LENGTH

KINDS = ("corpus", "sentences", "keys", "quantizer", "datastore", "nbest", "chunks", "scores", "measures")
_NAME = re.compile(rf"((?:[0-9a-f]{{{DIGEST_LENGTH}}}){{1,2}})(\.partial-\w+)?")


@dataclass(frozen=True)
class Entry:
    """A folder in the cache."""

    path: Path
    label: str
    bytes: int
    idle_days: float

    @property
    def kind(self) -> str:
        """One of KINDS."""
        return self.path.parent.name

    def remove(self) -> bool:
        """False if a job is building it."""
        try:
            with lock_for(self.path.with_name(self.path.name.partition(".")[0])).acquire(timeout=0):
                shutil.rmtree(self.path)
        except Timeout:
            return False
        return True


def entries(root: Path) -> Iterator[Entry]:
    """Only folders that the pipeline named, so that a mistaken `root` loses nothing."""
    for path in sorted(path for kind in KINDS for path in (root / kind).glob("*")):
        if not (path.is_dir() and _NAME.fullmatch(path.name)):
            continue
        try:
            label, used = read_json(path / MANIFEST)["label"], (path / MANIFEST).stat().st_mtime
        except (OSError, ValueError, KeyError):
            label, used = "unfinished", path.stat().st_mtime
        size = sum(file.stat().st_size for file in path.iterdir())
        yield Entry(path, label, size, (time.time() - used) / 86400)
