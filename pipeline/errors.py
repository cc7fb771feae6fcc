"""The error that users see as a message, not as a traceback."""

import importlib
import shlex
import sys
from types import ModuleType

from pipeline.credentials import without_credentials


class InputError(Exception):
    """Something the user can correct. The message names the file, line or key, and the cure."""

    def __str__(self) -> str:
        return without_credentials(super().__str__())


class TextError(InputError):
    """A fault in one of several texts. Each front end names the text as its users count."""

    def __init__(self, place: int, reason: str) -> None:
        super().__init__(place, reason)
        self.place, self.reason = place, reason

    def __str__(self) -> str:
        return f"the input, text {self.place + 1}: {self.reason}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"cannot import {module} ({error}). {_how_to_install(extra)}") from error


def _how_to_install(extra: str) -> str:
    """By the extra's own requirements. Installing the project again would write faiss-cpu over faiss-gpu."""
    from importlib import metadata

    try:
        listed = [line.partition(";") for line in metadata.requires("perturbed-knn-mt") or ()]
    except metadata.PackageNotFoundError:
        return f"Install it from a checkout: pip install '.[{extra}]'"
    needed = [requirement.strip() for requirement, _, marker in listed if marker.strip() == f"extra == '{extra}'"]
    return f"Install the extra {extra}: {shlex.join([sys.executable, '-m', 'pip', 'install', *needed])}"


def first_line(error: BaseException) -> str:
    """What a library's exception says, short enough to quote."""
    return without_credentials(str(error)).strip().split("\n")[0][:300] or type(error).__name__
