"""Seeing the files that another node has just made.

An NFS client remembers that a name was missing, for 30 to 60 seconds or until it learns that the folder has changed.
It asks about the folder whenever that is listed (except under the mount option `nocto`) or changed from this node.
"""

import contextlib
import os
import time
from pathlib import Path

PATIENCE = 120  # seconds: twice NFS's longest default
_PAUSE = 0.5


def is_there(path: Path) -> bool:
    """`path.exists()`, for a path that another node may have made since this one last looked."""
    if path.exists():
        return True
    deadline = time.monotonic() + PATIENCE
    # Some FUSE mounts list a file at once, and deny it until their memory of its absence has expired.
    while path.name in names_in(path.parent) and not os.path.lexists(path) and time.monotonic() < deadline:
        time.sleep(_PAUSE)
    return path.exists()


def names_in(folder: Path) -> set[str]:
    """What the folder holds now. A missing or unreadable one holds nothing."""
    with contextlib.suppress(OSError):
        if folder == folder.parent or is_there(folder):
            return {entry.name for entry in folder.iterdir()}
    return set()


def refresh(folder: Path) -> None:
    """Make this node forget what the folder lacked, under any mount options. It sets the folder's time."""
    with contextlib.suppress(OSError):
        os.utime(folder)  # and not chmod, which can drop a group's setgid bit and NFSv4's access lists


def wait_for(path: Path) -> bool:
    """Wait for a file that another node is known to have written. False if it never shows."""
    deadline = time.monotonic() + PATIENCE
    while not is_there(path):
        if time.monotonic() > deadline:
            return False
        time.sleep(_PAUSE)
        refresh(next(folder for folder in path.absolute().parents if folder.exists()))
    return True
