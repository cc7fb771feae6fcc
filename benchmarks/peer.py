"""Our decoder against CTranslate2, which has no kNN-MT: a bar for the bare model, and a floor for the whole job."""

import argparse
import functools
import itertools
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks import big_model
from benchmarks.generation import Texts, pipeline_generation
from benchmarks.inputs import Inputs
from benchmarks.timing import HEADINGS, Contestant, Timing, race, seconds_of
from pipeline.models.folder import FairseqFiles
from pipeline.stages.prepare import source_tokens
from pipeline.stages.workspace import Workspace

_BEAM = 20
_PRECISIONS = ("float32", "int8")
Setting = tuple[int, int]  # sentences in a batch, and batches at once


def _convert(checkpoint: Path, languages: Sequence[str], folder: Path) -> None:
    import torch
    from ctranslate2.converters import FairseqConverter

    from pipeline.models.fairseq_engine import import_fairseq

    import_fairseq()
    with torch.serialization.safe_globals([argparse.Namespace]):
        FairseqConverter(str(checkpoint), str(checkpoint.parent), *languages).convert(str(folder))


def _translate(folder: Path, precision: str, sources: list[list[str]], settings: list[Setting], **limits: int) -> Any:
    """At the quickest of the settings. The cores are shared among the batches that run at once."""
    import ctranslate2

    def prepared(size: int, workers: int) -> Callable[..., list[list[list[str]]]]:
        threads = len(os.sched_getaffinity(0)) // workers
        model = ctranslate2.Translator(
            str(folder), compute_type=precision, inter_threads=workers, intra_threads=threads
        )
        run = functools.partial(model.translate_batch, max_batch_size=size, beam_size=_BEAM, num_hypotheses=_BEAM)
        run(sources[:1], max_decoding_length=2)
        return lambda count=None: [result.hypotheses for result in run(sources[:count], **limits)]

    times = {setting: seconds_of(functools.partial(prepared(*setting), 64)) for setting in settings}
    print(f"CTranslate2's seconds by batch size and batches at once: {times}", file=sys.stderr)
    return prepared(*min(times, key=times.__getitem__))


def _settings(*sizes: int) -> list[Setting]:
    return list(itertools.product(sizes, {1, len(os.sched_getaffinity(0))}))


def _on_corpus(workspace: Workspace, folder: Path, precision: str) -> Callable[[], Texts]:
    from pipeline.models.loading import load_tokenizers

    settings, files = workspace.settings, workspace.model_files
    assert isinstance(files, FairseqFiles)
    source, target = load_tokenizers(files, settings.model, settings.domain.languages)
    pieces = [source.pieces(tokens[:-1]) for tokens in source_tokens(workspace, workspace.sentences("test"))]
    work = _translate(folder, precision, pieces, _settings(4, 8, 32), max_decoding_length=200)
    return lambda: [list(map(target.segmenter.join, found)) for found in work()]


def _rows(size: str, timings: dict[str, Timing]) -> Iterator[list[str]]:
    for name, timing in timings.items():
        peer = timings[f"CTranslate2, {name.split()[-1]}"]
        pairs = list(zip(timing.result, peer.result, strict=True))
        same = sum(ours[0] == theirs[0] for ours, theirs in pairs) / len(pairs)
        shared = sum(len({*map(str, ours)} & {*map(str, theirs)}) / len({*map(str, theirs)}) for ours, theirs in pairs)
        ours, theirs = (sum(len(each) for found in lists for each in found) for lists in (timing.result, peer.result))
        yield [size, name, *timing.cells(peer), f"{same:.0%}", f"{shared / len(pairs):.0%}", f"{ours / theirs:.2f}"]


_HEADER = ["model", "decoder", *HEADINGS, "same rank 1", "shared candidates", "length ratio"]


def ctranslate2(inputs: Inputs) -> Iterator[list[str]]:
    yield _HEADER
    bare = {each: inputs.workspace("baseline", changes={"model.precision": each}) for each in _PRECISIONS}
    files = bare["float32"].model_files
    assert isinstance(files, FairseqFiles)
    with tempfile.TemporaryDirectory() as name:
        _convert(files.checkpoint, inputs.languages, folder := Path(name, "model"))
        contestants: dict[str, Contestant] = {}
        for precision, workspace in bare.items():
            contestants[f"CTranslate2, {precision}"] = functools.partial(_on_corpus, workspace, folder, precision)
            contestants[f"baseline, {precision}"] = functools.partial(pipeline_generation, workspace)
        contestants["recommended, float32"] = functools.partial(pipeline_generation, inputs.workspace("recommended"))
        yield from _rows("given", race(contestants, inputs.rounds))


def ctranslate2_big(inputs: Inputs) -> Iterator[list[str]]:
    yield _HEADER
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        big_model.write_model(folder)
        _convert(folder / "model.pt", ("de", "en"), folder / "converted")
        sources = [list(map(big_model.symbol, source[:-1])) for source in big_model.SOURCES]
        limits: dict[str, Any] = dict.fromkeys(("min_decoding_length", "max_decoding_length"), big_model.LENGTH)
        contestants: dict[str, Contestant] = {}
        for precision in _PRECISIONS:
            given = (folder / "converted", precision, sources, [(len(sources) // n, n) for _, n in _settings(0)])
            contestants[f"CTranslate2, {precision}"] = functools.partial(_translate, *given, **limits)
            contestants[f"baseline, {precision}"] = functools.partial(big_model.ours, folder, None, precision)
        yield from _rows("WMT19's dimensions", race(contestants, inputs.rounds))
