"""From source tokens to detokenised 20-best lists."""

import functools
import itertools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.inputs import Inputs
from benchmarks.timing import HEADINGS, Contestant, race, seconds_of
from pipeline.datastore.layout import INDEX_FILE
from pipeline.models.folder import FairseqFiles
from pipeline.runs.index import Indexing, indexing_for, opened_store
from pipeline.runs.prepare import source_tokens
from pipeline.runs.workspace import Workspace
from pipeline.scoring.surface import ListStatistics

METHODS = ("knn", "dbs_knn_randomize", "nucleus_knn_randomize")
_BATCH_SIZES = (8, 16, 32, 64)
_QUALITY_SENTENCES = 1000

Texts = list[list[str]]


def pipeline_generation(workspace: Workspace) -> Callable[[], Texts]:
    from pipeline.translation.system import System
    from pipeline.translation.translate import translate

    settings, sentences = workspace.settings, workspace.sentences("test")
    store = opened_store(workspace, indexing_for(workspace).datastore.get(), settings.method.retrieval)
    system = System(workspace.model, settings.domain.languages, store, settings.runtime.batch_size)

    def generate(count: int | None = None) -> Texts:
        return [nbest.texts for nbest in translate(system, settings.method, sentences.sources[:count])]

    generate(1)  # opens the index
    return generate


def fairseq_generation(workspace: Workspace, batch_size: int) -> Callable[..., Texts]:
    from benchmarks.baseline import KnnEnsemble, load_fairseq, open_index
    from pipeline.corpus.encoded import EncodedCorpus
    from pipeline.models.loading import load_tokenizers

    settings, files, folder = workspace.settings, workspace.model_files, Indexing(workspace).datastore.get()
    assert isinstance(files, FairseqFiles)
    model = load_fairseq(files.checkpoint, settings.domain.languages)
    stack = KnnEnsemble(model, open_index(folder / INDEX_FILE), EncodedCorpus(folder).values())
    _, target = load_tokenizers(files, settings.model, settings.domain.languages)
    sources = source_tokens(workspace, workspace.sentences("test"))

    def generate(method: Any = settings.method, count: int | None = None, size: int = batch_size) -> Texts:
        return [
            [target.decode(tokens) for tokens, _ in found] for found in stack.generate(method, sources[:count], size)
        ]

    generate(count=1)
    return generate


@functools.cache
def best_batch_size(inputs: Inputs) -> int:
    if inputs.batch_size:
        return inputs.batch_size
    generate = fairseq_generation(inputs.workspace("dbs_knn_randomize"), _BATCH_SIZES[0])
    times = {size: seconds_of(functools.partial(generate, count=_BATCH_SIZES[-1], size=size)) for size in _BATCH_SIZES}
    print(f"fairseq's seconds by batch size: {times}", file=sys.stderr)
    return min(times, key=times.__getitem__)


def with_floor(contestant: Contestant) -> Callable[[], tuple[Any, float]]:
    """The work's result, and the time that it spent in matrix products and neighbour search."""
    from pipeline.datastore.store import Datastore
    from pipeline.hardware.batching import LANES
    from pipeline.hardware.linear import Linear
    from pipeline.hardware.threads import is_lane

    spent: list[float] = []
    inside = threading.local()

    def clocked(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if getattr(inside, "clock", False):  # a search makes products of its own
                return function(*arguments)
            inside.clock, start = True, time.perf_counter()
            result = function(*arguments)
            inside.clock = False
            spent.append((time.perf_counter() - start) / (LANES if is_lane() else 1))
            return result

        return call

    Linear.__call__, Datastore.retrieve = clocked(Linear.__call__), clocked(Datastore.retrieve)  # type: ignore[method-assign]
    work = contestant()

    def run() -> tuple[Any, float]:
        spent.clear()
        return work(), sum(spent)

    return run


def _scores(workspace: Workspace, lists: Texts) -> list[float]:
    references, language = workspace.sentences("test").references, workspace.settings.domain.languages[1]
    scores = ListStatistics(lists, references, language).summary()
    return [scores[key] or 0.0 for key in ("dp", "bleu_at_1", "bleu_at_n")]


def _quality(workspace: Workspace, lists: Texts) -> list[str]:
    return [f"{score:.1f}" for score in _scores(workspace, lists)]


def generation(inputs: Inputs) -> Iterator[list[str]]:
    for fast in (False, True):
        Indexing(inputs.workspace(fast=fast)).datastore.get()
    batch_size = best_batch_size(inputs)
    yield ["method", "stack", *HEADINGS, "kernels, seconds", "DP", "BLEU@1", "BLEU@20", "lists as fairseq's"]
    for method in METHODS:
        exact, quick = inputs.workspace(method), inputs.workspace(method, fast=True)
        contestants: dict[str, Contestant] = {
            "fairseq": functools.partial(fairseq_generation, exact, batch_size),
            "default": functools.partial(with_floor, functools.partial(pipeline_generation, exact)),
            "fast": functools.partial(with_floor, functools.partial(pipeline_generation, quick)),
        }
        timings = race(contestants, inputs.rounds)
        base = timings.pop("fairseq")
        yield [method, f"fairseq, batches of {batch_size}", *base.cells(base), "", *_quality(exact, base.result), ""]
        for name, timing in timings.items():
            lists, floor = timing.result
            same = sum(ours == theirs for ours, theirs in zip(lists, base.result, strict=True))
            agreement = "" if exact.settings.method.perturbation.is_random else f"{same} of {len(lists)}"
            yield [method, name, *timing.cells(base), f"{floor:.1f}", *_quality(exact, lists), agreement]


def quality(inputs: Inputs) -> Iterator[list[str]]:
    """What `+speed=fast` and each half of it cost, on enough sentences to tell. Means over a seed for each round."""
    yield ["products", "index", "sentences", "DP", "BLEU@1", "BLEU@20"]
    for index, precision in itertools.product(("ivfpq", "fastscan"), ("float32", "int8")):
        changes = {"domain.max_test": _QUALITY_SENTENCES, "index.name": index, "model.precision": precision}
        scores = []
        for seed in range(1, inputs.rounds + 1):
            workspace = inputs.workspace("dbs_knn_randomize", changes=changes | {"seed": seed})
            scores.append(_scores(workspace, lists := pipeline_generation(workspace)()))
        yield [precision, index, str(len(lists)), *(f"{mean:.1f}" for mean in np.mean(scores, 0))]
