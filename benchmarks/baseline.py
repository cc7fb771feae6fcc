"""The paper's stack: fairseq's own generator with a plain kNN step over FAISS.

The benchmarks time it, and the parity tests take its lists as the right answer.
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import faiss  # isort: skip  (after torch, so that both use one OpenMP thread pool)

from pipeline.models.fairseq.engine import import_fairseq

import_fairseq()

from fairseq import checkpoint_utils, search  # noqa: E402
from fairseq.data.data_utils import collate_tokens  # noqa: E402
from fairseq.sequence_generator import EnsembleModel, SequenceGenerator  # noqa: E402

from pipeline.datastore.indexes.building import read_merged  # noqa: E402
from pipeline.datastore.layout import LISTS_FILE  # noqa: E402
from pipeline.decoding.searches.diverse_beam import DiverseBeamSearch  # noqa: E402
from pipeline.decoding.searches.sampling import Sampling  # noqa: E402
from pipeline.models.model import Tokens  # noqa: E402
from pipeline.translation.method import Method  # noqa: E402

PAD, EOS = 1, 2


def load_fairseq(checkpoint: Path, languages: tuple[str, str]) -> Any:
    """With fairseq's own loader."""
    overrides = {"data": str(checkpoint.parent), "source_lang": languages[0], "target_lang": languages[1]}
    with torch.serialization.safe_globals([argparse.Namespace]):
        (model,), config, _ = checkpoint_utils.load_model_ensemble_and_task([str(checkpoint)], overrides)
    model.prepare_for_inference_(config)
    return model.float()


def collate(sequences: Sequence[Tokens], **options: bool) -> Tensor:
    return collate_tokens([torch.tensor(tokens) for tokens in sequences], PAD, EOS, **options)


class KnnEnsemble(EnsembleModel):
    def __init__(
        self, model: Any, index: Any = None, values: np.ndarray | None = None, others: Sequence[Any] = ()
    ) -> None:
        super().__init__([model, *others])
        self.index = index
        self.values = None if values is None else torch.from_numpy(values.astype(np.int64))
        self.method = Method(name="knn")
        model.decoder.layers[-1].fc1.register_forward_pre_hook(self._remember_keys)

    def _remember_keys(self, module: Any, inputs: tuple[Tensor]) -> None:
        self.keys = inputs[0].transpose(0, 1)  # [hypotheses, length, width]

    def forward_decoder(self, *arguments: Any) -> tuple[Tensor, Any]:
        log_probs, attention = super().forward_decoder(*arguments)
        knn = self.method.knn
        if not knn.enabled:
            return log_probs, attention
        assert self.values is not None
        retrieved = math.floor(getattr(self.method.perturbation, "h", 1) * knn.k + 1e-9)
        distances, ids = map(torch.from_numpy, self.index.search(self.keys[:, -1].contiguous().numpy(), retrieved))
        if retrieved > knn.k:
            kept = torch.rand(ids.shape).topk(knn.k).indices
            distances, ids = distances.gather(1, kept), ids.gather(1, kept)
        weights = (-distances / float(knn.temperature)).softmax(1)
        knn_probs = torch.zeros_like(log_probs).scatter_add_(1, self.values[ids], weights)
        return log_probs.exp_().lerp_(knn_probs, knn.weight).log_(), attention

    @torch.no_grad()
    def generate(self, method: Method, sources: Sequence[Tokens], batch_size: int) -> list[list[tuple[Tokens, float]]]:
        self.method, settings = method, method.search
        dictionary = self.single_model.decoder.dictionary
        generator = SequenceGenerator(
            self,
            dictionary,
            beam_size=settings.beam,
            max_len_a=settings.max_len_a or 0,
            max_len_b=settings.max_len_b,
            min_len=settings.min_len,
            len_penalty=settings.length_penalty,
            search_strategy=_strategy(method, dictionary),
        )
        order = sorted(range(len(sources)), key=lambda number: len(sources[number]))
        lists: dict[int, list[tuple[Tokens, float]]] = {}
        for start in range(0, len(order), batch_size):
            batch = [sources[number] for number in order[start : start + batch_size]]
            lengths = torch.tensor([len(source) for source in batch])
            sample = {"net_input": {"src_tokens": collate(batch, left_pad=True), "src_lengths": lengths}}
            for number, found in zip(order[start:], generator.generate(None, sample), strict=False):
                lists[number] = [
                    (tuple(hypothesis["tokens"].tolist()), float(hypothesis["score"])) for hypothesis in found
                ]
        return [lists[number] for number in range(len(sources))]

    @torch.no_grad()
    def extract_keys(self, sources: Sequence[Tokens], targets: Sequence[Tokens], batch_tokens: int) -> np.ndarray:
        """In length-sorted batches and without the output layer, as a careful toolkit does."""
        ends = np.cumsum([len(target) for target in targets])
        keys = np.empty((ends[-1], self.single_model.decoder.embed_dim), dtype=np.float32)
        order = sorted(range(len(sources)), key=lambda pair: (len(sources[pair]), len(targets[pair])))
        while order:
            size = max(1, batch_tokens // len(sources[order[-1]]))
            order, batch = order[:-size], order[-size:]
            lengths = torch.tensor([len(sources[pair]) for pair in batch])
            inputs = collate([targets[pair] for pair in batch], move_eos_to_beginning=True)
            source_tokens = collate([sources[pair] for pair in batch], left_pad=True)
            self.single_model(source_tokens, lengths, inputs, features_only=True, return_all_hiddens=False)
            for states, pair in zip(self.keys.numpy(), batch, strict=True):
                keys[ends[pair] - len(targets[pair]) : ends[pair]] = states[: len(targets[pair])]
        return keys


def _strategy(method: Method, dictionary: Any) -> Any:
    ours = method.search
    if isinstance(ours, Sampling):
        return search.Sampling(dictionary, getattr(ours, "k", -1), getattr(ours, "p", -1.0))
    if not isinstance(ours, DiverseBeamSearch):
        return search.BeamSearch(dictionary)
    discount, multiple = (1.0, 1) if ours.cumulative else (0.0, 2)  # the second is fairseq 0.12.2's behaviour
    return search.DiverseBeamSearch(dictionary, ours.first_slots, ours.strength, discount, multiple)


def open_index(path: Path) -> Any:
    index = read_merged(path.parent) if path.with_name(LISTS_FILE).exists() else faiss.read_index(str(path))
    index.precompute_table()
    index.nprobe = 32
    return index


def build_index(keys: np.ndarray, lists: int, train_keys: int) -> Any:
    index = faiss.IndexIVFPQ(faiss.IndexFlatL2(keys.shape[1]), keys.shape[1], lists, 64, 8)
    index.train(keys[np.random.default_rng(0).permutation(len(keys))[:train_keys]])
    index.add(keys)
    return index
