"""Randomize at the level of whole training pairs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from pipeline.decoding.perturbations.randomize import Randomize

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.datastore.neighbours import Neighbours, Retrieve
    from pipeline.decoding.slots import Slots


class RandomPairs(Randomize):
    """Each hypothesis sees its own draw of the training pairs, one in h, and keeps it to its end.

    So it follows whole examples, where randomize swaps single words. It costs one wider retrieval per distinct prefix.
    """

    name = "random_pairs"

    def neighbours(self, retrieve: Retrieve, queries: Tensor, k: int, slots: Slots) -> Neighbours:
        pool = retrieve(queries, self.pool_size(k))
        pairs, pool = retrieve.pairs_of(pool)[slots.rows], pool.rows(slots.rows)
        unseen = slots.lasting_uniform(pairs) * self.h >= 1
        distances, ids = pool.distances.masked_fill_(unseen, math.inf), pool.ids.masked_fill_(unseen, -1)
        return pool._replace(distances=distances, ids=ids).columns(distances.topk(k, largest=False).indices)
