"""Where each token of a candidate got its probability."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from pipeline.datastore.store import Neighbours, Store
from pipeline.decoding.forced import force
from pipeline.models.model import Tokens
from pipeline.nbest import NBestList
from pipeline.translation.method import Method
from pipeline.translation.presenting import Presented
from pipeline.translation.scoring import Aligner, targets_by_sentence
from pipeline.translation.system import System

_REACH = 4  # times k: perturbations bring in neighbours from beyond the nearest k
_EXAMPLES = 3


@dataclass(frozen=True)
class Evidence:
    """A neighbour that votes for a token, and the training pair that it comes from."""

    rank: int
    """1 is the nearest. A rank beyond k counts only when a perturbation brings it in."""
    distance: float
    source: str
    target: str

    def __str__(self) -> str:
        return f"rank {self.rank}: {self.source} → {self.target}"


@dataclass(frozen=True)
class TokenExplanation:
    """A token's probability under the model, the neighbours and their mixture."""

    token: str
    model_probability: float
    knn_probability: float
    probability: float
    neighbours: list[Evidence]

    def __str__(self) -> str:
        shares = f"model {self.model_probability:.2f}, neighbours {self.knn_probability:.2f}"
        return "\n".join([f"{self.token}  {self.probability:.2f} ({shares})", *(f"    {n}" for n in self.neighbours)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:  # IPython's
        printer.text(str(self))


def explain(system: System, method: Method, nbest: NBestList) -> list[list[TokenExplanation]]:
    """For each candidate, its tokens, sentence after sentence. Probabilities are those without random perturbation."""
    aligner = Aligner(system, method, nbest.source)
    aligned = [aligner.align(candidate) for candidate in nbest.candidates]
    targets = targets_by_sentence(part for parts in aligned for part in parts)
    with torch.inference_mode():
        found = {sentence: iter(_explained(system, method, sentence, targets[sentence])) for sentence in targets}
    return [[token for part in parts for token in next(found[part.sentence])] for parts in aligned]


def _explained(
    system: System, method: Method, sentence: Presented, targets: Sequence[Tokens]
) -> list[list[TokenExplanation]]:
    assert system.store, "an explanation needs a datastore"
    batch, steady = system.batch_of(method, [sentence]), method.unperturbed().model_copy(update={"knn": method.knn})
    explanations: list[list[TokenExplanation]] = [[] for _ in targets]
    for step in force(batch, steady, [sentence.tokens], [targets]):
        distribution, tokens = step.distribution, step.tokens
        wide = None
        if method.knn.enabled:
            retrieve = batch.retrieve_at(step.queries, np.zeros(len(step.queries), dtype=int))
            wide = retrieve(step.queries, _REACH * method.knn.k).rows(distribution.rows)
        from_model = distribution.model_log_probs[distribution.rows, tokens].exp().tolist()
        from_knn = distribution.votes.of(tokens).tolist() if distribution.votes else [0.0] * len(tokens)
        mixed = distribution.log_prob(tokens).exp().tolist()
        for slot, (target, token) in enumerate(zip(np.flatnonzero(step.live[0]), tokens.tolist(), strict=True)):
            (piece,) = system.model.target.pieces([token])
            evidence = _evidence(system.store, Neighbours(*(field[slot] for field in wide)), token) if wide else []
            explanations[target].append(
                TokenExplanation(piece, from_model[slot], from_knn[slot], mixed[slot], evidence)
            )
    return explanations


def _evidence(store: Store, neighbours: Neighbours, token: int) -> list[Evidence]:
    ranks = ((neighbours.tokens == token) & neighbours.found).nonzero()[:_EXAMPLES, 0].tolist()
    pairs = store.pair_of_key(neighbours.ids[ranks].cpu().numpy()).tolist()
    return [
        Evidence(rank + 1, float(neighbours.distances[rank]), *store.pair(pair))
        for rank, pair in zip(ranks, pairs, strict=True)
    ]
