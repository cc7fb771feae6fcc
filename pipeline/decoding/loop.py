"""The step loop, shared by every search. Its rules for ending hypotheses are fairseq's."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pipeline.decoding.batch import PERTURBING, SAMPLING, Batch, Slots, first_lineages, random_streams
from pipeline.decoding.distribution import NextToken, next_tokens
from pipeline.decoding.options import Decoding
from pipeline.decoding.searches.base import Beams, Proposals, Search
from pipeline.hardware.devices import constant_indices, upload_together
from pipeline.hardware.threads import share_cores
from pipeline.models.model import DecoderState, Model, StepOutput, Tokens
from pipeline.turns import give_way

FORCED_ENDING = -20.0  # the log-probability of ending at the length limit while a literal is missing


class Hypothesis(NamedTuple):
    """A finished translation, as tokens."""

    tokens: tuple[int, ...]  # end-of-sentence included
    score: float
    further_scores: tuple[float, ...] = ()
    """Under the second and later of a search's `scored_as`."""


class Scored(NamedTuple):
    """A search whose hypotheses are scored under other distributions than its own, if any are given."""

    decoding: Decoding
    scored_as: Sequence[Decoding] = ()


_Searching = Generator[tuple[np.ndarray, np.ndarray], StepOutput, list[list[Hypothesis]]]
"""A search under way. It yields its next rows' parents and tokens, is sent their output, and returns its lists."""


def decode(
    batch: Batch, decoding: Decoding, sources: Sequence[Tokens], rescore: bool = False
) -> list[list[Hypothesis]]:
    """The N best hypotheses of each source, best first. `rescore` gives them their unperturbed scores."""
    return decode_together(batch, [Scored(decoding, [decoding.unperturbed()] * rescore)], sources)[0]


def decode_together(
    batch: Batch, decodings: Sequence[Scored], sources: Sequence[Tokens]
) -> list[list[list[Hypothesis]]]:
    """`decode` under each method. The encoder runs once, and so does each common prefix.

    The first search's logits are not copied, so the widest should come first.
    """
    state, output = batch.start(sources)
    searches = [_search(batch, decoding, scored_as, sources) for decoding, scored_as in decodings]
    rows = {number: next(search)[0] for number, search in enumerate(searches)}  # each search's rows in the decoder
    found: list[list[list[Hypothesis]]] = [[] for _ in decodings]
    while True:
        asked = {}
        # A search changes its logits in place. The first one's rows lead the output, and the others get copies.
        leading, *others = rows.values()
        outputs = [output.leading(len(leading)), *map(output.rows, others)]
        for (number, search_rows), output in zip(rows.items(), outputs, strict=True):
            try:
                parents, tokens = searches[number].send(output)
                asked[number] = search_rows[parents], tokens
            except StopIteration as end:
                found[number] = end.value
        if not asked:
            return found
        parents, tokens = map(np.concatenate, zip(*asked.values(), strict=True))
        places, output = extend(state, parents, tokens, np.ones(len(tokens), bool))
        ends = np.cumsum([len(parent_rows) for parent_rows, _ in asked.values()])
        rows = dict(zip(asked, np.split(places, ends[:-1]), strict=True))


def _search(batch: Batch, decoding: Decoding, scored_as: Sequence[Decoding], sources: Sequence[Tokens]) -> _Searching:
    decodings = [decoding, *(other for other in scored_as if other != decoding)]
    scoring = [decodings.index(other) for other in scored_as]
    model, search, size = batch.model, decoding.search, decoding.search.beam
    streams, search_streams = (random_streams(decoding.seed, purpose, sources) for purpose in (PERTURBING, SAMPLING))
    memory: dict[str, Any] = {}
    limits = np.array([length_limit(model, search, source) for source in sources])
    finished: list[list[Hypothesis]] = [[] for _ in sources]

    # These are [unfinished sentences, slots].
    sentences = np.arange(len(sources))
    scores = np.full((len(sources), size), -np.inf, dtype=np.float32)
    scores[:, : search.first_slots] = 0
    row_of_slot = np.repeat(sentences[:, None], size, 1)
    retired = np.zeros(scores.shape, dtype=bool)  # slots whose hypothesis ended with none to take its place
    reported = np.stack([scores] * max(1, len(scoring)))  # with one more axis in front, for `scored_as`
    best_ended = np.full(len(sources), -np.inf, dtype=np.float32)
    lineages = first_lineages(decoding.seed, sources, size)
    prefixes = np.empty((*scores.shape, 0), dtype=np.int32)

    output = yield sentences, sentences  # the first rows are the sentences themselves
    for step in range(limits.max() + 1):
        live, at_limit = scores > -np.inf, limits[sentences] <= step
        live_streams, previous = [streams[sentence] for sentence in sentences], prefixes[:, :, -1] if step else None
        slots = Slots(live, row_of_slot, live_streams, model.engine.device, sentences, lineages, previous, at_limit)
        distribution, *_ = distributions = next_tokens(output, slots, decodings, batch)
        may_end = step >= search.min_len
        _rule_out(distribution.model_log_probs, model, may_end, slots.rows_at_limit)
        proposals = search.propose(distribution, Beams(scores, sentences, search_streams, memory))
        all_totals = _rescored(proposals, [distributions[place] for place in scoring], live, reported)
        totals = all_totals[0]

        if decoding.margin is not None:
            proposals = _pruned(proposals, totals, best_ended[sentences], decoding.margin, model.eos)
        ends = (proposals.tokens == model.eos) & (proposals.scores > -np.inf)
        for sentence, place in zip(*np.nonzero(ends[:, :size] & ~retired), strict=True):
            if not search.is_complete(len(done := finished[sentences[sentence]])):
                best_ended[sentences[sentence]] = max(best_ended[sentences[sentence]], totals[sentence, place])
                tokens = (*prefixes[sentence, proposals.parents[sentence, place]].tolist(), model.eos)
                score, *more = (search.score(total, len(tokens)) for total in all_totals[:, sentence, place].tolist())
                done.append(Hypothesis(tokens, score, tuple(more)))

        ends[:, :size] |= retired
        kept = np.argsort(ends, axis=1, kind="stable")[:, :size]  # the first N that go on
        unfinished = np.array([not search.is_complete(len(finished[sentence])) for sentence in sentences])
        going = np.flatnonzero(unfinished & ~at_limit & ((proposals.scores > -np.inf) & ~ends).any(1))
        if not len(going):
            break
        sentences = sentences[going]
        retired, reported, scores, latest, parents = (
            f[..., going[:, None], kept[going]] for f in (ends, all_totals, *proposals)
        )
        scores[retired] = -np.inf
        lineages = lineages[going[:, None], parents]
        prefixes = np.concatenate([prefixes[going[:, None], parents], latest[:, :, None]], 2, dtype=np.int32)
        row_of_slot, parent_rows, latest = _distinct(row_of_slot[going[:, None], parents], latest, scores > -np.inf)
        output = yield parent_rows, latest

    lists = (search.kept(ended, sentence, memory) for sentence, ended in enumerate(finished))
    return [sorted(hypotheses, key=lambda hypothesis: -hypothesis.score) for hypotheses in lists]


def extend(
    state: DecoderState, parent_rows: np.ndarray, tokens: np.ndarray, live: np.ndarray
) -> tuple[np.ndarray, StepOutput]:
    """Run the decoder once per distinct live prefix. Returns each slot's new row, and the rows' outputs."""
    give_way()
    share_cores()
    row_of_slot, parents, latest = _distinct(parent_rows, tokens, live)
    return row_of_slot, state.step(parents, latest)


def _distinct(parent_rows: np.ndarray, tokens: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each slot's row among the distinct live prefixes, in order of appearance, and those rows' parents and tokens."""
    prefixes, firsts, rows = np.unique((parent_rows[live] << 32) | tokens[live], return_index=True, return_inverse=True)
    order, row_of_slot = firsts.argsort(), np.zeros(live.shape, dtype=np.int64)
    row_of_slot[live], prefixes = order.argsort()[rows], prefixes[order]
    return row_of_slot, prefixes >> 32, prefixes & 0xFFFFFFFF


def _pruned(proposals: Proposals, totals: np.ndarray, best_ended: np.ndarray, margin: float, eos: int) -> Proposals:
    """The proposals without those that would go on too far behind the best hypothesis, live or ended."""
    least = np.maximum(totals.max(1), best_ended)[:, None] - margin
    return proposals._replace(scores=np.where((totals >= least) | (proposals.tokens == eos), proposals.scores, -np.inf))


def _rescored(proposals: Proposals, under: Sequence[NextToken], live: np.ndarray, so_far: np.ndarray) -> np.ndarray:
    """The proposals' log-probabilities under other distributions, given their parents': [distributions, ...]."""
    if not under:
        return proposals.scores[None]
    sentence, place = np.nonzero(proposals.scores > -np.inf)
    parent, device = proposals.parents[sentence, place], under[0].rows.device
    slots = (live.cumsum().reshape(live.shape) - 1)[sentence, parent]
    asked = upload_together(device, proposals.tokens[sentence, place], slots)
    steps = torch.stack([distribution.log_prob(*asked) for distribution in under]).cpu().numpy()
    totals = np.full((len(under), *proposals.scores.shape), -np.inf, proposals.scores.dtype)
    totals[:, sentence, place] = so_far[:, sentence, parent] + steps
    return totals


def length_limit(model: Model, search: Search, source: Tokens) -> int:
    """The most tokens that a translation of this source may have before end-of-sentence."""
    return min(search.length_limit(len(source) - model.prompt_length), model.max_target_tokens - 1)


def _rule_out(log_probs: Tensor, model: Model, may_end: bool, rows_at_limit: Tensor) -> None:
    """Nothing is renormalised afterwards, as in fairseq."""
    ending = log_probs[rows_at_limit, model.eos].nan_to_num(torch.nan, neginf=FORCED_ENDING)
    banned = model.banned if may_end else (*model.banned, model.eos)
    log_probs.index_fill_(1, constant_indices(log_probs.device, banned), -torch.inf)
    if len(rows_at_limit):
        log_probs.index_fill_(0, rows_at_limit, -torch.inf)
        log_probs[rows_at_limit, model.eos] = ending
