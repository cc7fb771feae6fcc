"""Small stored files: writing them whole or not at all, and checking their versions."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from pipeline.errors import InputError


def write_text(path: Path, text: str) -> None:
    """`write_bytes`, in UTF-8."""
    write_bytes(path, text.encode())


def write_bytes(path: Path, content: bytes) -> None:
    """Replace the file at once, so that a crash leaves the old one or the new one."""
    with GrowingFile(path) as file:
        file.append(content)
        file.finish()


class GrowingFile:
    """A file that is written in pieces under a hidden name. Unless it is finished, it leaves no trace."""

    def __init__(self, path: Path) -> None:
        self.path, self._temporary = path, path.with_name(f".{path.name}.{uuid.uuid4().hex}")
        with self._errors_named():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._stream = self._temporary.open("wb")
            with contextlib.suppress(OSError):  # a private file stays private
                shutil.copymode(path, self._temporary)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with contextlib.suppress(OSError):  # on a full disk, which has been reported
            self._stream.close()
        self._temporary.unlink(missing_ok=True)

    def append(self, content: bytes) -> None:
        """Add to its end."""
        with self._errors_named():
            self._stream.write(content)
            self._stream.flush()

    def finish(self) -> None:
        """Put it in the place of any file of its name."""
        with self._errors_named():
            os.fsync(self._stream.fileno())
            self._stream.close()
            self._temporary.replace(self.path)

    @contextlib.contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot write {self.path}: {error.strerror}. Make room or choose another folder."
            ) from error


def write_json(path: Path, value: Any) -> None:
    """Replace the file with this value as JSON, whole or not at all."""
    write_text(path, json.dumps(value, ensure_ascii=False, indent=1) + "\n")


class JsonDecoder(json.JSONDecoder):
    """One to which values that are nested beyond Python's limit on recursion are not JSON."""

    def raw_decode(self, s: str, idx: int = 0) -> tuple[Any, int]:
        try:
            return super().raw_decode(s, idx)
        except RecursionError:
            raise json.JSONDecodeError("Nested too deeply", s, idx) from None


def read_json(path: Path) -> Any:
    """The file's value."""
    return json.loads(path.read_bytes(), cls=JsonDecoder)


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
