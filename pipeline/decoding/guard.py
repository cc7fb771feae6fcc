"""Keeping a stored sentence from overruling the source."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from pipeline.settings.base import Magnitude, setting
from pipeline.settings.components import Component

if TYPE_CHECKING:
    from torch import Tensor

    from pipeline.datastore.likelihoods import StoredLikelihoods
    from pipeline.datastore.neighbours import Neighbours

_NEGLIGIBLE = 1e-4  # of the probability: a smaller vote is not worth a pass over its pair
_SURPRISE = math.log(0.05)  # a piece this unlikely in its own pair starts a word that the model does not know


class Guard(Component):
    """Decides how much of its vote each neighbour keeps. The base class lets every vote stand, as in plain kNN-MT."""

    conf_group = "guard"
    name = "none"

    def log_keeps(
        self, neighbours: Neighbours, votes: Tensor, here: Tensor, stored: StoredLikelihoods
    ) -> Tensor | None:
        """The log of the share that each neighbour keeps, or None if all keep all. Every tensor is [slots, k].

        `votes` is each one's part of the probability, and `here` the model's log-probability of its token at this step.
        """
        return None

    def log_keeps_after(
        self,
        previous: np.ndarray | None,
        neighbours: Neighbours,
        votes: Tensor,
        here: Tensor,
        stored: StoredLikelihoods,
    ) -> Tensor | None:
        """The same, given each slot's last token: [slots], or None at the first step."""
        return self.log_keeps(neighbours, votes, here, stored)


class LikelihoodGuard(Guard):
    """A vote shrinks by how much less likely the model finds its token here than in the pair that it comes from.

        keep = min(1, exp(slack) * p_model(token | here) / p_model(token | its own pair) ** weight) ** exponent

    A domain's term, which the model finds unlikely in both places, keeps its vote. Another sentence's "5" loses it.
    `weight` is the neighbours' share, so far neighbours get less credit for a token that was a surprise in their pairs.
    A word is not given up halfway: once the memory has begun "P|ut", which the model did not expect, the model cannot
    judge the rest, and would write "P8".
    It costs a pass of the model over each pair that votes, which subset retrieval makes anyway.
    """

    name = "likelihood"
    version = 2
    magnitudes = {"exponent": (), "slack": ()}

    exponent: Annotated[float, Field(gt=0)] = setting(
        1.0, "The share of a vote that the guard keeps is raised to this power, so a higher one is stricter."
    )
    slack: Magnitude = setting(
        0.75, "A vote shrinks once its token's log-probability is this far below its weighted one in the stored pair."
    )

    def log_keeps(self, neighbours: Neighbours, votes: Tensor, here: Tensor, stored: StoredLikelihoods) -> Tensor:
        from pipeline.hardware.uploads import upload  # with torch, which reading the settings must not load

        # Elsewhere the stored token counts as certain, which is exact where the slack covers `here`.
        matters = neighbours.found & (votes > _NEGLIGIBLE) & (here < -self.slack)
        ids = neighbours.ids.masked_fill(~matters, -1).cpu().numpy()
        there = np.zeros(ids.shape, np.float32)
        there[ids >= 0] = stored.log_probs(ids[ids >= 0])
        credit = -upload(here.device, there) * votes.sum(1, keepdim=True)
        return self.exponent * (here + self.slack + credit).nan_to_num(0, neginf=-1e4).clamp(max=0)

    def log_keeps_after(
        self,
        previous: np.ndarray | None,
        neighbours: Neighbours,
        votes: Tensor,
        here: Tensor,
        stored: StoredLikelihoods,
    ) -> Tensor | None:
        from pipeline.hardware.uploads import upload

        log_keeps = super().log_keeps_after(previous, neighbours, votes, here, stored)
        if previous is None or log_keeps is None:
            return log_keeps
        ids = neighbours.ids.masked_fill((log_keeps == 0) | (votes <= _NEGLIGIBLE), -1).cpu().numpy()
        finishes = np.zeros(ids.shape, bool)
        finishes[ids >= 0] = stored.word_start_log_probs(ids[ids >= 0], previous[(ids >= 0).nonzero()[0]]) < _SURPRISE
        return log_keeps.masked_fill(upload(here.device, finishes), 0)
