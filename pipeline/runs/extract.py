"""Stage `extract`: the raw keys, all of them or only the index's training sample."""

import functools
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from pipeline.corpus.encoded import EncodedCorpus
from pipeline.datastore.layout import Layout
from pipeline.progress import progress
from pipeline.runs.cache import Artifact, Chunks
from pipeline.runs.description import Description
from pipeline.runs.prepare import training_corpus
from pipeline.runs.workspace import Workspace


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
