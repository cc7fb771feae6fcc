"""Listing and pruning the cache."""

import contextlib
import math
import re
import shutil
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from filelock import Timeout

from pipeline.files.storage import read_json
from pipeline.runs.cache import MANIFEST, PAIR_KEYS, lock_for
from pipeline.runs.cache import DIGEST_LENGTH

_ARTIFACTS = ("corpus", "sentences", "keys", "quantizer", "datastore", "nbest", "chunks", "scores", "measures")
KINDS = (*_ARTIFACTS, PAIR_KEYS)
_NAME = re.compile(rf"((?:[0-9a-f]{{{DIGEST_LENGTH}}}){{1,2}})(\.partial-\w+)?")
_KEY_FILE = re.compile(r"[0-9a-f]{32}(\.[0-9a-f]{32})?")


@dataclass(frozen=True)
class Entry:
    """An artifact's folder in the cache, or else `files` of single pairs' keys."""

    path: Path
    label: str
    bytes: int
    idle_days: float
    files: Sequence[Path] = ()

    def remove(self) -> bool:
        """False if a job is building it."""
        if self.files:
            for file in self.files:
                file.unlink(missing_ok=True)
            return True
        try:
            with lock_for(self.path.with_name(self.path.name.partition(".")[0])).acquire(timeout=0):
                shutil.rmtree(self.path)
        except Timeout:
            return False
        return True


def entries(root: Path, kinds: Collection[str] = KINDS, idle_days: float = -math.inf) -> list[Entry]:
    """Those unused for so long. Only what the pipeline named counts, so that a mistaken `root` loses nothing."""
    folders = sorted(path for kind in _ARTIFACTS if kind in kinds for path in (root / kind).glob("*"))
    found = [_artifact(path) for path in folders if path.is_dir() and _NAME.fullmatch(path.name)]
    found = [entry for entry in found if entry.idle_days >= idle_days]
    return found + (_pair_keys(root / PAIR_KEYS, idle_days) if PAIR_KEYS in kinds else [])


def _artifact(path: Path) -> Entry:
    try:
        label, used = read_json(path / MANIFEST)["label"], (path / MANIFEST).stat().st_mtime
    except (OSError, ValueError, KeyError):
        label, used = "unfinished", path.stat().st_mtime
    return Entry(path, label, sum(file.stat().st_size for file in path.iterdir()), _days_since(used))


def _pair_keys(folder: Path, idle_days: float) -> list[Entry]:
    files = {}
    for path in (path for path in folder.glob("??/*") if _KEY_FILE.fullmatch(path.name)):
        with contextlib.suppress(FileNotFoundError):  # a run may be making room
            if _days_since((status := path.stat()).st_mtime) >= idle_days:
                files[path] = status
    if not files:
        return []
    size, used = sum(status.st_size for status in files.values()), max(status.st_mtime for status in files.values())
    return [Entry(folder, f"the keys of {len(files):,} single pairs", size, _days_since(used), list(files))]


def _days_since(seconds: float) -> float:
    return (time.time() - seconds) / 86400
