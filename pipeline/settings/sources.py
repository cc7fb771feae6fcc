"""Hashing the code of a user's class, so that editing it makes its cached results again."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from pipeline.files.paths import PACKAGE

_INSTALLED = [str(PACKAGE), sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


@functools.cache
def source_digest(component: type) -> str | None:
    """A hash of the files that define a class and its bases, and of the user's files they import. None for ours."""
    pending = [base.__module__ for base in component.__mro__]
    pending = [name for name in pending if name.partition(".")[0] not in ("pipeline", "pydantic", "builtins", "abc")]
    if not pending:
        return None
    sources: dict[str, bytes] = {}
    while pending:
        if (module := pending.pop()) not in sources and (path := _file_of(module)):
            sources[module] = path.read_bytes()
            package = module if path.stem == "__init__" else module.rpartition(".")[0]
            pending += filter(_is_users, _imports(sources[module], package))
    return hashlib.sha256(repr([component.__qualname__, sorted(sources.items())]).encode()).hexdigest()[:24]


def _imports(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def _is_users(module: str) -> bool:
    top = _file_of(module.partition(".")[0])  # looking further would import an installed package
    return not (top and any(top.resolve().is_relative_to(Path(folder).resolve()) for folder in _INSTALLED))


def _file_of(module: str) -> Path | None:
    name = getattr(sys.modules.get(module), "__file__", None)
    with contextlib.suppress(ImportError, ValueError, AttributeError):
        name = name or importlib.util.find_spec(module).origin  # type: ignore[union-attr]
    return Path(name) if name and name.endswith(".py") and Path(name).is_file() else None
