"""Forced decoding: the probabilities that a method gives to targets it did not choose."""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pipeline.decoding.batch import KnnModel
from pipeline.decoding.distribution import NextToken, next_tokens
from pipeline.decoding.loop import FORCED_ENDING, extend
from pipeline.decoding.slots import PERTURBING, Slots, first_lineages, random_streams
from pipeline.errors import InputError
from pipeline.models.model import Tokens
from pipeline.translation.method import Method

log = logging.getLogger(__name__)


class ForcedStep(NamedTuple):
    """One position of all the targets."""

    live: np.ndarray  # [sentences, targets]: which targets reach this step
    tokens: Tensor  # [live slots]
    distribution: NextToken
    queries: Tensor  # [rows, key width]


def force(
    system: KnnModel, method: Method, sources: Sequence[Tokens], targets: Sequence[Sequence[Tokens]]
) -> Iterator[ForcedStep]:
    """Walk each source's targets together, so that they share the encoder and their common prefixes."""
    device = system.model.engine.device
    longest = max((len(target) for group in targets for target in group), default=0)
    if not longest:
        return
    if longest > system.model.max_target_tokens:  # only the joined translations of a split line can be
        raise InputError(
            f"a candidate of {longest:,} tokens is too long for the model to score or explain. "
            "Put each sentence of the input on a line of its own."
        )
    if max(map(len, sources)) >= (limit := system.model.engine.source_positions):
        log.warning("a line is scored or explained by its first %d tokens only. Give each sentence a line.", limit)
    grid = np.full((len(sources), max(map(len, targets)), longest), -1)
    for own, group in zip(grid, targets, strict=True):
        for slot, target in enumerate(group):
            own[slot, : len(target)] = target

    streams = random_streams(method.seed, PERTURBING, sources)
    row_of_slot = np.repeat(np.arange(len(sources))[:, None], grid.shape[1], 1)
    lineages = first_lineages(method.seed, sources, grid.shape[1])
    state, output = system.start(sources)
    for step in range(longest):
        live = grid[:, :, step] >= 0
        if step:
            row_of_slot, output = extend(state, row_of_slot, grid[:, :, step - 1], live)
        slots = Slots(live, row_of_slot, streams, device, None, lineages)
        (distribution,) = next_tokens(output, slots, [method], system)
        yield ForcedStep(live, torch.from_numpy(grid[:, :, step][live]).to(device), distribution, output.queries)


def log_likelihoods(
    system: KnnModel, method: Method, sources: Sequence[Tokens], targets: Sequence[Sequence[Tokens]]
) -> list[list[float]]:
    """Natural logs, summed over each target's tokens."""
    totals = np.zeros((len(sources), max(map(len, targets))))
    for step in force(system, method, sources, targets):
        totals[step.live] += step.distribution.log_prob(step.tokens).nan_to_num(neginf=FORCED_ENDING).cpu().numpy()
    return [own[: len(group)].tolist() for own, group in zip(totals, targets, strict=True)]
