"""Stages `extract` and `index`: from the tokenised corpus to its keys, the trained index and the datastore."""

from __future__ import annotations

import dataclasses
import functools
import logging
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.corpus import encoded
from pipeline.corpus.encoded import EncodedCorpus
from pipeline.datastore.indexes.kinds import Index
from pipeline.datastore.layout import DESCRIPTION_FILE, Layout
from pipeline.datastore.retrieval import Retrieval
from pipeline.files.storage import write_json
from pipeline.progress import progress
from pipeline.runs.cache import MANIFEST, PAIR_KEYS, Artifact, Chunks, Merged, digest
from pipeline.runs.description import Description
from pipeline.runs.prepare import training_corpus
from pipeline.runs.prepare import TextIndexing
from pipeline.runs.workspace import Workspace

if TYPE_CHECKING:
    from pipeline.datastore.keys import KeyCache
    from pipeline.datastore.store import Store


class Keys:
    """The keys of the training corpus, in chunks of whole pairs."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.training = training_corpus(workspace)
        self.inputs = Description(workspace).key("keys")
        self.chunks = Chunks.of("keys", lambda: [self._stored(pairs) for pairs in self.ranges])

    @cached_property
    def corpus(self) -> EncodedCorpus:
        """The tokenised training pairs."""
        return EncodedCorpus(self.training.get())

    @cached_property
    def layout(self) -> Layout:
        """The index's sizes for this corpus."""
        return self.workspace.settings.index.layout(self.corpus.size, self.corpus.key_width)

    @cached_property
    def ranges(self) -> list[range]:
        """The pairs of each chunk."""
        return self.corpus.chunks(self.workspace.settings.runtime.chunk_keys)

    def all_of(self, pairs: range) -> np.ndarray:
        """A chunk's keys, from the cache if they are kept there: [keys, width]."""
        return self._read(self._stored(pairs).get()) if self.layout.keep_keys else self._extract(pairs, None)

    def training_sample(self) -> np.ndarray:
        """Drawn uniformly from all keys: [train keys, width]."""
        sample = np.empty((self.layout.train_keys, self.layout.width), dtype=np.float32)
        filled = 0
        for keys in self._sample_by_chunk():
            sample[filled : filled + len(keys)] = keys
            filled += len(keys)
        return sample

    def _read(self, chunk: Path) -> np.ndarray:
        return np.fromfile(chunk / "keys.f32", "<f4").reshape(-1, self.layout.width)

    def _sample_by_chunk(self) -> Iterator[np.ndarray]:
        for pairs, chunk in zip(self.ranges, self.chunks.get(), strict=True):
            yield self._read(chunk)[self._sampled(pairs)] if self.layout.keep_keys else self._read(chunk)

    @cached_property
    def _sample_ids(self) -> np.ndarray:
        return np.sort(np.random.default_rng(0).choice(self.layout.keys, self.layout.train_keys, replace=False))

    def _sampled(self, pairs: range) -> np.ndarray:
        """Which of these pairs' keys are in the training sample."""
        first, end = self.corpus.first_key(pairs.start), self.corpus.first_key(pairs.stop)
        mask = np.zeros(end - first, dtype=bool)
        mask[self._sample_ids[slice(*np.searchsorted(self._sample_ids, [first, end]))] - first] = True
        return mask

    def _stored(self, pairs: range) -> Artifact:
        extent = [pairs.start, pairs.stop, "all" if self.layout.keep_keys else self.layout.train_keys]
        write = functools.partial(self._write, pairs)
        label = f"keys of {self.workspace.settings.domain.name}"
        return Artifact(self.workspace.root, "keys", label, [self.inputs, *extent], write)

    def _write(self, pairs: range, folder: Path) -> None:
        keys = self._extract(pairs, None if self.layout.keep_keys else self._sampled(pairs))
        (folder / "keys.f32").write_bytes(keys.data)

    def _extract(self, pairs: range, wanted: np.ndarray | None) -> np.ndarray:
        from pipeline.datastore.keys import extract_keys

        settings, model = self.workspace.settings, self.workspace.model
        sources, targets = ([ids.tolist() for ids in self.corpus.read(side, pairs)] for side in ("source", "target"))
        with progress("extracting", sum(map(len, targets)), "key", unit_scale=True) as bar:
            return extract_keys(
                model, sources, targets, settings.key, settings.runtime.batch_tokens, wanted, bar.update
            )


log = logging.getLogger(__name__)

_CODES = "codes.npy"


class Indexing:
    """The artifacts from keys to datastore."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.keys = workspace, Keys(workspace)
        self.inputs = inputs = Description(workspace).key("datastore")
        self.quantizer = Artifact(workspace.root, "quantizer", "the index's quantiser", inputs, self._train)
        chunks = Chunks.of(f"the {workspace.settings.domain.name} datastore", self._code_chunks)
        self.datastore = Merged(workspace.root, "datastore", inputs, chunks, self._merge)

    @property
    def _index(self) -> Index:
        return self.workspace.settings.index.resolved(self.keys.layout)

    def _train(self, folder: Path) -> None:
        if self.keys.layout.train_keys:
            sample = self.keys.training_sample()
            log.info("Training %s on %s keys.", self._index.summary(self.keys.layout), f"{len(sample):,}")
            self._index.train(sample, self.keys.layout, self.workspace.device, folder)

    def _trained_files(self) -> list[Path]:
        return sorted(path for path in self.quantizer.get().iterdir() if path.name != MANIFEST)

    def _code_chunks(self) -> list[Artifact]:
        if not self.keys.layout.train_keys:
            return []
        # Codes fit one trained quantiser, and retraining on other hardware gives another.
        inputs, root = ["codes", self.inputs, self.workspace.digests(self._trained_files())], self.workspace.root
        return [
            Artifact(root, "chunks", "quantised keys", [*inputs, p.start, p.stop], functools.partial(self._encode, p))
            for p in self.keys.ranges
        ]

    @functools.cached_property
    def _encoder(self) -> Callable[[np.ndarray], np.ndarray]:
        return self._index.encoder(self.quantizer.get(), self.workspace.device)

    def _encode(self, pairs: range, folder: Path) -> None:
        np.save(folder / _CODES, self._encoder(self.keys.all_of(pairs)), allow_pickle=False)

    def _merge(self, parts: list[Path], folder: Path) -> None:
        layout = self.keys.layout
        chunks = _Loaded(self.keys.ranges, self.keys.all_of)
        if parts:
            chunks = _Loaded([part / _CODES for part in parts], np.load)
            for path in self._trained_files():
                shutil.copyfile(path, folder / path.name)
        self._index.write(chunks, layout, folder)
        for name in encoded.FILES:
            if not name.startswith("source"):  # retrieving and explaining need no source tokens
                shutil.copyfile(self.keys.corpus.folder / name, folder / name)
        write_json(folder / DESCRIPTION_FILE, self.workspace.datastore_description(dataclasses.asdict(layout)))


def indexing_for(workspace: Workspace) -> Indexing | TextIndexing:
    """What builds the datastore that the run's retrieval needs."""
    return Indexing(workspace) if workspace.settings.method.retrieval.needs_keys else TextIndexing(workspace)


def key_cache(workspace: Workspace) -> KeyCache:
    """What computes the keys of single training pairs under this run's settings, and keeps them on disk."""
    from pipeline.datastore.keys import KeyCache, KeyFiles

    settings, model = workspace.settings, workspace.model
    limit, identity = int(settings.runtime.key_store_gb * 1e9), digest(Description(workspace).key_of_pairs())
    row_width = model.engine.key_width + 1  # a key, and its token's log-probability
    files = KeyFiles(workspace.root / PAIR_KEYS, limit, identity, row_width) if limit else None
    return KeyCache(model, settings.key, settings.domain, settings.runtime.batch_tokens, files)


def opened_store(workspace: Workspace, folder: Path, retrieval: Retrieval) -> Store:
    """A datastore of this run's model, opened for a retrieval."""
    from pipeline.datastore.store import open_store

    return open_store(folder, retrieval.needs_keys, key_cache(workspace), workspace.settings.index)


@dataclasses.dataclass
class _Loaded:
    """Chunks that can be gone through several times, with one in memory at a time."""

    sources: Sequence[Any]
    load: Callable[[Any], np.ndarray]

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self.load, self.sources)
