"""Perturbed kNN-MT. The names in `__all__` are the public Python API; all else may change."""

import importlib
from typing import TYPE_CHECKING, Any

from pipeline.corpus.readers import read_pairs
from pipeline.datastore.indexes.kinds import Index, Lookup
from pipeline.datastore.layout import Layout
from pipeline.decoding.combiners.base import Combiner, DecodingStep
from pipeline.decoding.perturbations import Perturbation
from pipeline.decoding.searches.base import Proposals, Search
from pipeline.decoding.searches.sampling import Sampling
from pipeline.errors import InputError
from pipeline.nbest import Candidate, NBestList
from pipeline.scoring.base import Context, Scorer, Triple
from pipeline.scoring.judges import Judge
from pipeline.scoring.metrics import Column, Metric, per_sentence
from pipeline.scoring.rerankers import Reranker
from pipeline.selection.checks import Check, Sentence
from pipeline.selection.selectors import Selector
from pipeline.settings.base import setting

if TYPE_CHECKING:
    from pipeline.api.memory import build_datastore
    from pipeline.api.runs import StoredRun, load_runs
    from pipeline.api.scoring import score
    from pipeline.api.translator import Translator
    from pipeline.datastore.retriever import Retrieve
    from pipeline.datastore.store import Neighbours
    from pipeline.decoding.batch import Slots
    from pipeline.translation.calibration import Validation
    from pipeline.translation.explain import Evidence, TokenExplanation
    from pipeline.translation.trace import TraceStep, Vote

__all__ = ["Candidate", "Evidence", "InputError", "NBestList", "TokenExplanation", "Translator", "build_datastore"]
__all__ += ["StoredRun", "TraceStep", "Vote", "load_runs", "read_pairs", "score"]
__all__ += ["Check", "Index", "Judge", "Metric", "Perturbation", "Reranker", "Sampling", "Search", "Selector"]
__all__ += ["Column", "Context", "Layout", "Lookup", "Neighbours", "Proposals", "Retrieve", "Sentence", "Slots"]
__all__ += ["Combiner", "DecodingStep", "Scorer", "Triple", "Validation", "per_sentence", "setting"]

_LAZY = {
    "Evidence": "translation.explain",
    "Neighbours": "datastore.store",
    "Retrieve": "datastore.retriever",
    "Slots": "decoding.batch",
    "TokenExplanation": "translation.explain",
    "TraceStep": "translation.trace",
    "Translator": "api.translator",
    "Validation": "translation.calibration",
    "Vote": "translation.trace",
    "StoredRun": "api.runs",
    "build_datastore": "api.memory",
    "load_runs": "api.runs",
    "score": "api.scoring",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:  # these load torch or pandas, which the command line avoids until it must compute
        return getattr(importlib.import_module(f"pipeline.{_LAZY[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
