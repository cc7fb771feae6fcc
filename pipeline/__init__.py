"""Perturbed kNN-MT. The names in `__all__` are the public Python API; all else may change."""

import importlib
from typing import TYPE_CHECKING, Any

from pipeline.corpus.readers import read_pairs
from pipeline.datastore.indexes.base import Index, Lookup
from pipeline.datastore.layout import Layout
from pipeline.datastore.neighbours import Neighbours, Retrieve
from pipeline.decoding.combiners.base import Combiner
from pipeline.decoding.combiners.step import DecodingStep
from pipeline.decoding.perturbations import Perturbation
from pipeline.decoding.searches.base import Proposals, Search
from pipeline.decoding.searches.sampling import Sampling
from pipeline.errors import InputError
from pipeline.nbest import Candidate, NBestList
from pipeline.scoring.base import Column, Context, Metric
from pipeline.scoring.judges.base import Judge
from pipeline.scoring.measured import per_sentence
from pipeline.selection.base import Reranker, Selector
from pipeline.selection.checks.base import Check, Sentence
from pipeline.settings.base import setting
from pipeline.translation.evidence import Evidence, TokenExplanation

if TYPE_CHECKING:
    from pipeline.api.building import build_datastore
    from pipeline.api.translator import Translator
    from pipeline.decoding.slots import Slots
    from pipeline.translation.calibration import Validation

__all__ = ["Candidate", "Evidence", "InputError", "NBestList", "TokenExplanation", "Translator", "build_datastore"]
__all__ += ["read_pairs"]
__all__ += ["Check", "Index", "Judge", "Metric", "Perturbation", "Reranker", "Sampling", "Search", "Selector"]
__all__ += ["Column", "Context", "Layout", "Lookup", "Neighbours", "Proposals", "Retrieve", "Sentence", "Slots"]
__all__ += ["Combiner", "DecodingStep", "Validation", "per_sentence", "setting"]

_NEED_TORCH = {"Slots": "decoding.slots", "Translator": "api.translator", "build_datastore": "api.building"}
_NEED_TORCH["Validation"] = "translation.calibration"


def __getattr__(name: str) -> Any:
    if name in _NEED_TORCH:  # which the command line avoids until it must compute
        return getattr(importlib.import_module(f"pipeline.{_NEED_TORCH[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
