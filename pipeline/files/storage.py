"""Small stored files: writing them whole or not at all, and checking their versions."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

from pipeline.errors import InputError


def write_text(path: Path, text: str) -> None:
    """`write_bytes`, in UTF-8."""
    write_bytes(path, text.encode())


def write_bytes(path: Path, content: bytes) -> None:
    """Replace the file at once, so that a crash leaves the old one or the new one."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Make room or choose another folder.") from error


def write_json(path: Path, value: Any) -> None:
    """Replace the file with this value as JSON, whole or not at all."""
    write_text(path, json.dumps(value, ensure_ascii=False, indent=1) + "\n")


def read_json(path: Path) -> Any:
    """The file's value."""
    return json.loads(path.read_bytes())


def check_format(found: object, newest: int, path: Path) -> None:
    """Every release reads all earlier versions."""
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {found!r}, and this release reads up to version {newest}. "
            "If a later release wrote it, upgrade perturbed-knn-mt."
        )


def human_size(size: float) -> str:
    """Bytes to three digits, as in 1.25 GB."""
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
