"""Generation at the dimensions of the WMT19 De-En model, with random weights and fixed lengths."""

import argparse
import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.generation import with_floor
from benchmarks.inputs import Inputs
from benchmarks.timing import HEADINGS, Contestant, race
from pipeline.datastore.indexes.base import Index
from pipeline.decoding.method import Method, method_preset, parse_method
from pipeline.settings.base import nest

_VOCABULARY, _WIDTH, _KEYS, _LISTS = 42_024, 1024, 500_000, 1024
_SENTENCES, LENGTH = 16, 20
SOURCES = [[*row, 2] for row in np.random.default_rng(0).integers(4, _VOCABULARY, (_SENTENCES, LENGTH)).tolist()]
_VALUES = np.random.default_rng(1).integers(4, 2000, _KEYS).astype("<u2")


def _method(name: str = "dbs_knn_randomize") -> Method:
    return parse_method(nest({"search.min_len": LENGTH, "search.max_len_b": LENGTH}, method_preset(name)))


def _fairseq_model() -> tuple[Any, dict[str, Any]]:
    import torch

    from pipeline.models.fairseq_engine import import_fairseq

    fairseq = import_fairseq()
    from fairseq.tasks.translation import TranslationConfig, TranslationTask

    torch.manual_seed(0)
    dictionary = fairseq.data.Dictionary()
    for number in range(_VOCABULARY - len(dictionary)):
        dictionary.add_symbol(str(number))
    options = argparse.Namespace(arch="transformer_wmt_en_de_big", share_all_embeddings=True)
    options.encoder_embed_dim = options.decoder_embed_dim = _WIDTH
    options.encoder_ffn_embed_dim, options.decoder_ffn_embed_dim = 8 * _WIDTH, 4 * _WIDTH
    fairseq.models.ARCH_CONFIG_REGISTRY[options.arch](options)
    task = TranslationTask(TranslationConfig(), dictionary, dictionary)
    return fairseq.models.ARCH_MODEL_REGISTRY[options.arch].build_model(options, task).eval(), vars(options)


def symbol(token: int) -> str:
    """How the dictionary spells a token."""
    return f"t{token}"


def write_model(folder: Path) -> None:
    """A fairseq checkpoint with its dictionaries."""
    import torch

    model, options = _fairseq_model()
    options |= {"task": "translation"}
    torch.save({"args": argparse.Namespace(**options), "model": model.state_dict()}, folder / "model.pt")
    for language in ("de", "en"):
        (folder / f"dict.{language}.txt").write_text("".join(f"{symbol(t)} 1\n" for t in range(4, _VOCABULARY)))


def _write_datastores(folder: Path) -> None:
    """One of each kind, whose lists hold random codes."""
    import torch

    from pipeline.corpus.encoded import EncodedPair, concatenate, write_corpus
    from pipeline.datastore.indexes.ivfpq import FastScan, IvfPq
    from pipeline.datastore.layout import DESCRIPTION_FILE, FORMAT, Layout
    from pipeline.files.storage import write_json

    random = np.random.default_rng(0)
    codes = np.empty(_KEYS, [("list", "<i4"), ("code", "u1", (64,))])
    codes["list"], codes["code"] = (
        random.integers(_LISTS, size=_KEYS),
        random.integers(256, size=(_KEYS, 64), dtype="u1"),
    )
    write_corpus(folder, [EncodedPair([2], _VALUES.tolist(), ("", ""))], _VOCABULARY, {})
    for index in (IvfPq(), FastScan()):
        layout, store = Layout(index.name, _KEYS, _WIDTH, _LISTS, 64), folder / index.name
        store.mkdir()
        index.train(random.standard_normal((4 * _LISTS, _WIDTH), np.float32), layout, torch.device("cpu"), store)
        index.write([codes], layout, store)
        concatenate([folder], store, _WIDTH)
        write_json(store / DESCRIPTION_FILE, {"format": FORMAT, "layout": vars(layout), "key": "ffn_input"})


def _fairseq(folder: Path) -> Callable[[], object]:
    from benchmarks.baseline import KnnEnsemble, open_index
    from pipeline.datastore.layout import INDEX_FILE

    stack = KnnEnsemble(_fairseq_model()[0], open_index(folder / "ivfpq" / INDEX_FILE), _VALUES)
    return lambda: len(stack.generate(_method(), SOURCES, _SENTENCES))


def ours(folder: Path, index: Index | None, precision: Any) -> Callable[[], object]:
    """Randomize over that index, or without one the bare model."""
    import torch

    from pipeline.datastore.full import Datastore
    from pipeline.decoding.loop import decode
    from pipeline.decoding.system import KnnModel
    from pipeline.hardware.lanes import in_lanes
    from pipeline.hardware.threads import tune_process
    from pipeline.models.checkpoint import read_checkpoint
    from pipeline.models.fairseq_weights import native_engine
    from pipeline.models.model import Model

    tune_process(None)
    cpu = torch.device("cpu")
    engine = native_engine(read_checkpoint(folder / "model.pt"), cpu, precision)
    store, method = (Datastore(folder / index.name, cpu, index), _method()) if index else (None, _method("baseline"))
    no_text: Any = None
    system = KnnModel(Model(engine, no_text, no_text, eos=2, prefix=(2,), banned=(1,)), store).for_batch(method, [])

    def generate(sources: list[list[int]] = SOURCES, method: Method = method) -> list[list[list[str]]]:
        batches = in_lanes(sources, len(sources), lambda batch: decode(system, method, batch))
        return [[list(map(symbol, each.tokens[:-1])) for each in found] for batch in batches for found in batch]

    generate(SOURCES[:1], method.changed("search", min_len=1, max_len_b=2))  # opens the index
    return generate


def big_model(inputs: Inputs) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_model(folder)
        _write_datastores(folder)
        contestants: dict[str, Contestant] = {"fairseq": functools.partial(_fairseq, folder)}
        for label in ("exact", "fast"):
            settings = inputs.workspace(fast=label == "fast").settings
            load = functools.partial(ours, folder, settings.index, settings.model.precision)
            contestants[label] = functools.partial(with_floor, load)
        timings = race(contestants, inputs.rounds)
    yield ["dbs_knn_randomize", *HEADINGS, "floor, seconds"]
    for label, timing in timings.items():
        yield [label, *timing.cells(timings["fairseq"]), "" if label == "fairseq" else f"{timing.result[1]:.1f}"]
