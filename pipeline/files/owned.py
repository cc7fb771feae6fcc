"""The one rule for the folders of runs, sweeps and reports.

A record owns the files that it lists, and no others. One command at a time writes to a folder. Its files are staged
under hidden names and then put in place, the record last, so no record ever stands over another's files.
"""

import contextlib
import fcntl
import logging
import os
import shutil
import time
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from pipeline.errors import InputError
from pipeline.files import shared_disk
from pipeline.files.storage import read_json, write_bytes, write_json

log = logging.getLogger(__name__)

_LOCK, _STAGING = ".pknn.lock", ".pknn-staging"
_PLAN = "plan"  # once it is written, the staged files are complete
_PATIENCE, _PAUSE = 1.0, 0.05  # seconds. `is_claimed` holds the lock for an instant.


@dataclass(frozen=True)
class OwnedFolder:
    """A folder whose lock this process holds. `claimed` gives one."""

    path: Path

    def refuse_foreign(self, names: Iterable[str], owned: Collection[str]) -> None:
        """Stop before any of these files is replaced, unless it is among those `owned`."""
        for name in names:
            if name not in owned and os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name} would be replaced, and it is not an earlier result's to replace. "
                    "Choose another output_dir, or move that file."
                )

    def staged(self, name: str) -> Path:
        """Where a file waits for `commit`. No search for records finds it there."""
        return self.path / _STAGING / f"{name}.new"

    def stage(self, name: str, content: str | bytes) -> None:
        """Write a file there."""
        write_bytes(self.staged(name), content.encode() if isinstance(content, str) else content)

    def commit(self, record: str, files: Collection[str], owned: Collection[str]) -> None:
        """Put the staged record and its `files` in place of those `owned`, which the earlier record lists."""
        self.refuse_foreign([record, *files], owned)
        stale = [name for name in owned if name not in (record, *files) and name == Path(name).name]
        write_json(self.path / _STAGING / _PLAN, {"record": record, "files": list(files), "stale": stale})
        self._settle()

    def _settle(self) -> None:
        """Finish a commit that has begun, even a killed process's, and drop any other staged files."""
        with contextlib.suppress(FileNotFoundError):
            plan = read_json(self.path / _STAGING / _PLAN)
            if self.staged(plan["record"]).exists():
                for name in (plan["record"], *plan["stale"]):
                    (self.path / name).unlink(missing_ok=True)
                for name in (*plan["files"], plan["record"]):
                    if self.staged(name).exists():
                        self.staged(name).replace(self.path / name)
        shutil.rmtree(self.path / _STAGING, ignore_errors=True)


@contextlib.contextmanager
def claimed(folder: Path, waits: bool = False) -> Iterator[OwnedFolder]:
    """Hold the folder's lock, which the kernel frees however the process ends. No new folder is left empty."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    owned = OwnedFolder(folder)
    with contextlib.ExitStack() as on_exit:
        on_exit.callback(_remove_empty, made)
        on_exit.enter_context(_locked(folder, waits))
        on_exit.callback((folder / _LOCK).unlink, missing_ok=True)
        on_exit.callback(owned._settle)
        owned._settle()
        yield owned


def is_claimed(folder: Path) -> bool:
    """Whether any process is writing to the folder."""
    try:
        with (folder / _LOCK).open() as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return False


def _remove_empty(folders: Iterable[Path]) -> None:
    with contextlib.suppress(OSError):
        for folder in folders:
            folder.rmdir()


def _locked(folder: Path, waits: bool) -> IO[str]:
    deadline: float | None = time.monotonic() + _PATIENCE
    while not (stream := _try_lock(folder)):
        if deadline and time.monotonic() > deadline:
            if not waits:
                raise InputError(f"another command is writing to {folder}. Wait for it, or choose another output_dir.")
            log.info("Waiting for another job that is writing to %s.", folder)
            deadline = None
        time.sleep(_PAUSE if deadline else _PATIENCE)
    return stream


def _try_lock(folder: Path) -> IO[str] | None:
    """The last holder deletes the file, so a lock counts only if the file still has its name."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            shared_disk.refresh(folder)
            stream = stack.enter_context((folder / _LOCK).open("a"))
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(stream.fileno()), (folder / _LOCK).stat()):
                stack.pop_all()
                return stream
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError as error:
            raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another output_dir.") from error
    return None
