"""Where each token of a candidate got its probability."""

from collections.abc import Sequence

import numpy as np

from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.store import Store
from pipeline.decoding.batch import Batch
from pipeline.decoding.forced import force
from pipeline.models.model import Tokens
from pipeline.translation.evidence import Evidence, TokenExplanation
from pipeline.translation.method import Method

_REACH = 4  # times k: perturbations bring in neighbours from beyond the nearest k
_EXAMPLES = 3


def explain(system: Batch, method: Method, source: Tokens, targets: Sequence[Tokens]) -> list[list[TokenExplanation]]:
    """The system is ready for a batch of this one source. Probabilities are those without random perturbation."""
    model, store, plain = system.model, system.store, method.unperturbed().model_copy(update={"knn": method.knn})
    assert store, "an explanation needs a datastore"
    explanations: list[list[TokenExplanation]] = [[] for _ in targets]
    for step in force(system, plain, [source], [targets]):
        distribution, tokens = step.distribution, step.tokens
        retrieve = system.retrieve_near(step.queries, np.zeros(len(step.queries), dtype=int))
        wide = retrieve(step.queries, _REACH * method.knn.k).rows(distribution.rows)
        from_model = distribution.model_log_probs[distribution.rows, tokens].exp().tolist()
        from_knn = distribution.votes.of(tokens).tolist() if distribution.votes else [0.0] * len(tokens)
        mixed = distribution.log_prob(tokens).exp().tolist()
        for slot, (target, token) in enumerate(zip(np.flatnonzero(step.live[0]), tokens.tolist(), strict=True)):
            (piece,) = model.target.pieces([token])
            evidence = _evidence(store, Neighbours(*(field[slot] for field in wide)), token)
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
