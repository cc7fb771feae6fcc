"""From a tokenised corpus to a filled IVFPQ index."""

import functools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.inputs import Inputs
from benchmarks.timing import HEADINGS, race
from pipeline.datastore.layout import INDEX_FILE
from pipeline.models.folder import FairseqFiles
from pipeline.runs.index import Indexing
from pipeline.runs.prepare import source_tokens
from pipeline.translation.encoding import encode_references

_K = 64


def _fairseq(inputs: Inputs, folder: Path) -> Callable[[], Path]:
    from benchmarks.baseline import KnnEnsemble, build_index, load_fairseq
    from pipeline.datastore.indexes.building import write_index

    workspace = inputs.workspace()
    files, keys = workspace.model_files, Indexing(workspace).keys
    assert isinstance(files, FairseqFiles)
    stack, pairs = KnnEnsemble(load_fairseq(files.checkpoint, inputs.languages)), range(keys.corpus.counts["pairs"])
    sources, targets = ([ids.tolist() for ids in keys.corpus.read(side, pairs)] for side in ("source", "target"))

    def build() -> Path:
        vectors = stack.extract_keys(sources, targets, workspace.settings.runtime.batch_tokens)
        write_index(build_index(vectors, keys.layout.lists, keys.layout.train_keys), folder / INDEX_FILE)
        return folder / INDEX_FILE

    return build


def _pipeline(inputs: Inputs, folder: Path) -> Callable[[], Path]:
    _ = inputs.workspace().model

    def build() -> Path:
        cache = Path(tempfile.mkdtemp(dir=folder))
        shutil.copytree(inputs.cache / "corpus", cache / "corpus")
        return Indexing(inputs.workspace(changes={"cache_dir": cache})).datastore.get() / INDEX_FILE

    return build


def _recall_of(inputs: Inputs) -> Callable[[Any], float]:
    """Of the true 64 nearest keys, for the test references' queries."""
    import torch

    from pipeline.datastore.indexes.exact import ExactLookup
    from pipeline.datastore.keys import extract_keys

    workspace = inputs.workspace()
    sentences, keys = workspace.sentences("test"), Indexing(workspace).keys
    targets = [
        references[0] for references in encode_references(workspace.model, sentences, workspace.settings.domain, 1)
    ]
    queries = extract_keys(workspace.model, source_tokens(workspace, sentences), targets, "ffn_input", 4096)
    exact = ExactLookup(torch.from_numpy(np.concatenate(list(map(keys.all_of, keys.ranges)))))
    true = exact.nearest(torch.from_numpy(queries), _K)[1].numpy()
    return lambda index: float((index.search(queries, _K)[1][:, :, None] == true[:, None]).any(2).mean())


def build(inputs: Inputs) -> Iterator[list[str]]:
    from benchmarks.baseline import open_index

    keys = Indexing(inputs.workspace()).keys
    recall = _recall_of(inputs)
    yield [
        f"{inputs.workspace().settings.index.summary(keys.layout)} of {keys.layout.keys:,} keys",
        *HEADINGS,
        f"recall@{_K}",
    ]
    with tempfile.TemporaryDirectory() as folder:
        sides = {"fairseq and FAISS": _fairseq, "pipeline": _pipeline}
        timings = race(
            {name: functools.partial(side, inputs, Path(folder)) for name, side in sides.items()}, inputs.rounds
        )
        for name, timing in timings.items():
            yield [name, *timing.cells(timings["fairseq and FAISS"]), f"{recall(open_index(timing.result)):.3f}"]
