"""Perturbed kNN-MT. The names in `__all__` are the public Python API; all else may change."""

import importlib
from typing import TYPE_CHECKING, Any

from pipeline.decoding.evidence import Evidence, TokenExplanation
from pipeline.errors import InputError
from pipeline.nbest import Candidate, NBestList

if TYPE_CHECKING:
    from pipeline.api import Translator, build_datastore

__all__ = [
    "Candidate",
    "Evidence",
    "InputError",
    "NBestList",
    "TokenExplanation",
    "Translator",
    "build_datastore",
]


def __getattr__(name: str) -> Any:
    if name in __all__:  # the API imports torch, which the command line avoids until it must compute
        return getattr(importlib.import_module("pipeline.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
