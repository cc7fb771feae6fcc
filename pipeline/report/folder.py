"""A report's folder. Its record lists the files, and keeps the settings for the next command that writes it."""

import contextlib
import logging
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from pipeline.config.sections import Report
from pipeline.errors import InputError
from pipeline.files.owned import OwnedFolder
from pipeline.files.storage import check_format, read_json, write_json
from pipeline.settings.base import parse

log = logging.getLogger(__name__)

FORMAT, FILE, PAGE, FOLDER = 1, "report.json", "index.html", "report"


class ReportFolder:
    """A claimed folder, with what an earlier report has left there."""

    def __init__(self, folder: OwnedFolder, record_name: str = FILE) -> None:
        self.folder, self.record_name = folder, record_name
        self._owned = files_of_report(folder.path, record_name)

    def refuse_foreign(self, names: Collection[str]) -> None:
        """Stop if any of these files is a user's."""
        self.folder.refuse_foreign(names, self._owned)

    def save(self, files: Mapping[str, str | bytes], settings: Report) -> None:
        """Put these files in the place of all that the earlier report had."""
        for name, content in files.items():
            self.folder.stage(name, content)
        stored = settings.model_dump(mode="json", exclude_defaults=True)
        stored["runs"] = [os.path.relpath(path.resolve(), self.folder.path.resolve()) for path in settings.runs]
        write_json(self.folder.staged(self.record_name), {"format": FORMAT, "settings": stored, "files": list(files)})
        self.folder.commit(self.record_name, files, self._owned)


def files_of_report(folder: Path, record_name: str = FILE) -> list[str]:
    """The names of the files that the report in this folder owns."""
    return [*_record(folder / record_name)["files"], *[record_name] * (folder / record_name).exists()]


def remembered(folder: Path, settings: Report, given: Collection[str]) -> Report:
    """The settings, with the earlier report's wherever the command and its presets say nothing."""
    stored, defaults = _record(folder / FILE)["settings"], Report()
    stored["runs"] = [os.path.normpath(folder.resolve() / path) for path in stored.get("runs", ())]
    named = {key.split(".")[1] for key in given if key.startswith("report.")}
    unsaid = (key for key, value in settings if key not in named and value == getattr(defaults, key))
    if kept := {key: stored[key] for key in unsaid if stored.get(key) not in (None, [])}:
        log.info("As before in %s: %s.", folder, " ".join(f"report.{key}={value}" for key, value in kept.items()))
    return parse(Report, settings.model_dump() | kept, "report.")


def _record(path: Path) -> dict[str, Any]:
    if not path.exists():
        return _unrecorded(path.parent) if path.name == FILE else {"settings": {}, "files": []}
    try:
        record = read_json(path)
        check_format(record["format"], FORMAT, path)
        return {"settings": dict(record["settings"]), "files": list(map(os.fspath, record["files"]))}
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a report's record. Move it away, or choose another output_dir.") from error


def _unrecorded(folder: Path) -> dict[str, Any]:
    """A record for an early release's report, which has none. Its files are known by coming in several formats."""
    page = ""
    with contextlib.suppress(OSError):
        page = (folder / PAGE).read_text(encoding="utf-8", errors="replace")
    if "<title>Perturbed kNN-MT: " not in page:
        return {"settings": {}, "files": []}
    files, names = {PAGE}, {path.name for path in folder.iterdir()}
    for stem in {Path(name).stem for name in names}:
        for forms in (("md", "tex", "csv"), ("png", "pdf", "csv")):
            files |= group if (group := {f"{stem}.{form}" for form in forms}) <= names else set()
        files |= {f"{stem}.png"} & names if f'<img alt="{stem}"' in page else set()
    return {"settings": {"correction": "holm"} if "with Holm&#39;s correction" in page else {}, "files": sorted(files)}
