"""The server's copies of cached datastores, in `memories/`, and how saved pairs pass from one to the next."""

import logging
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

from pipeline.config.migrations import training_pairs_of
from pipeline.config.schema import Settings
from pipeline.datastore.layout import DESCRIPTION_FILE
from pipeline.datastore.live import changes
from pipeline.errors import InputError, first_line
from pipeline.files.paths import user_path
from pipeline.files.storage import check_format, read_json, write_json
from pipeline.runs.cache import MANIFEST
from pipeline.runs.fetch import fetch_inputs
from pipeline.runs.index import indexing_for
from pipeline.runs.prepare import prepare
from pipeline.runs.workspace import Workspace

log = logging.getLogger(__name__)

_FORMAT = 1
_ORIGIN = "origin.json"


def changeable_copy(settings: Settings) -> Path:
    """A copy of the domain's datastore, since the cache's must not change.

    Other training pairs, another model or another retrieval make another copy. It takes over the changes of all copies
    that were made from files of the same names. Those of other files may be another customer's, and are only named.
    """
    workspace = Workspace(settings)
    fetch_inputs(settings)
    cached = indexing_for(workspace).datastore
    folder = Path("memories", f"{Path(settings.domain.name).name}-{cached.key[:8]}")
    if not folder.exists():
        try:
            folder.parent.mkdir(exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                prepare(workspace, None)
                Path(shutil.copytree(cached.get(), Path(scratch, "copy"))).rename(folder)
        except OSError as error:
            raise InputError(
                f"cannot keep the server's memory in {folder.parent.absolute()} ({first_line(error)}). "
                "Start in a folder that you can write to, or name a datastore: pknn serve FOLDER."
            ) from error
    train = [str(user_path(spec).absolute()) if ":" not in spec else spec for spec in settings.domain.train]
    origin = {"format": _FORMAT, "languages": list(settings.domain.languages), "train": train}
    if _origin_of(folder) != origin:
        write_json(folder / _ORIGIN, origin)
    _bring_changes(folder, origin)
    return folder


def _bring_changes(folder: Path, origin: dict[str, Any]) -> None:
    ours, unrelated = changes.Changes(folder), []
    logs = [path for path in folder.parent.glob(f"*/{changes.FILE}") if path.parent != folder]
    for other in (path.parent for path in sorted(logs, key=lambda path: path.stat().st_mtime)):
        try:
            theirs, is_related = changes.Changes(other), _is_related(other, folder, origin)
            has_our_languages = read_json(other / DESCRIPTION_FILE)["languages"] == origin["languages"]
        except (InputError, OSError, ValueError) as error:
            log.warning("The saved pairs in %s cannot be read: %s", other, error)
            continue
        if is_related and (count := ours.take_over(theirs)):
            log.info("Changes brought along from %s: %d.", other, count)
        elif has_our_languages and not is_related:
            unrelated.append((other, theirs))
    for other, theirs in unrelated:
        if lacking := set(theirs.current().values()).difference(ours.pairs):
            source, target = (shlex.quote(str(path / changes.FILE)) for path in (other, folder))
            log.warning(
                "%s has saved pairs that this memory lacks: %d. To bring them along, run: cat %s >> %s",
                *(other, len(lacking), source, target),
            )


def _is_related(other: Path, folder: Path, origin: dict[str, Any]) -> bool:
    """A copy that does not name its training files is known by their contents."""
    if stated := _origin_of(other):
        return stated == origin
    ours, theirs = (training_pairs_of(read_json(path / MANIFEST)) for path in (folder, other))
    return ours == theirs


def _origin_of(folder: Path) -> dict[str, Any] | None:
    try:
        origin = read_json(folder / _ORIGIN)
    except (FileNotFoundError, ValueError):
        return None
    check_format(origin.get("format"), _FORMAT, folder / _ORIGIN)
    return origin
