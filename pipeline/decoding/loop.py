"""The step loop, shared by every search. Its rules for ending hypotheses are fairseq's.

A sentence's beam has N slots. A live slot holds a hypothesis, and a dead one has the score -inf. The decoder runs once
for each distinct prefix, so a slot points to a row of its output, which other slots may share.
"""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pipeline.decoding.batch import PERTURBING, SAMPLING, Batch, Slots, first_lineages, random_streams
from pipeline.decoding.distribution import NextToken, Prediction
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
    history: tuple[Any, ...] = ()
    """What the batch's recorder, if it has one, noted of each step."""


class ScoredSearch(NamedTuple):
    """A search whose hypotheses are scored under other distributions than its own, if any are given."""

    decoding: Decoding
    scored_as: Sequence[Decoding] = ()


_Searching = Generator[tuple[np.ndarray, np.ndarray], tuple[Prediction, np.ndarray], list[list[Hypothesis]]]
"""A search under way. It yields its next rows' parents and tokens, and is sent a prediction with their places in it.

It returns its lists.
"""


def decode(
    batch: Batch, decoding: Decoding, sources: Sequence[Tokens], rescore: bool = False
) -> list[list[Hypothesis]]:
    """The N best hypotheses of each source, best first. `rescore` gives them their unperturbed scores."""
    return decode_together(batch, [ScoredSearch(decoding, [decoding.unperturbed()] * rescore)], sources)[0]


def decode_together(
    batch: Batch, decodings: Sequence[ScoredSearch], sources: Sequence[Tokens]
) -> list[list[list[Hypothesis]]]:
    """`decode` under each method. The encoder runs once, and so does each common prefix.

    All have the first one's limits on the length.
    """
    model, limits = batch.model, decodings[0].decoding.search
    max_lengths = np.array([length_limit(model, limits, source) for source in sources])
    state, output = batch.start(sources)
    sentence_of_row = np.arange(len(sources))
    searches = [_search(batch, decoding, scored_as, sources, max_lengths) for decoding, scored_as in decodings]
    # Each search's rows in the decoder. Those with the most neighbours go first, so that one retrieval serves all.
    order = sorted(range(len(searches)), key=lambda number: -decodings[number].decoding.neighbours)
    rows = {number: next(searches[number])[0] for number in order}
    lists: list[list[list[Hypothesis]]] = [[] for _ in decodings]
    while True:
        prediction = Prediction(batch, output, sentence_of_row, is_shared=len(rows) > 1)

        # Each search takes one step, and either asks for its next rows or returns its lists.
        asked = {}
        for number, search_rows in rows.items():
            try:
                asked[number] = searches[number].send((prediction, search_rows))
            except StopIteration as end:
                lists[number] = end.value
        if not asked:
            return lists

        # Run the decoder once for all of them, and tell each search where its rows are.
        parents, tokens = map(np.concatenate, zip(*asked.values(), strict=True))
        places, output = extend(state, parents, tokens, np.ones(len(tokens), bool))
        sentence_of_row = sentence_of_row[parents[np.unique(places, return_index=True)[1]]]
        ends = np.cumsum([len(parent_rows) for parent_rows, _ in asked.values()])
        rows = dict(zip(asked, np.split(places, ends[:-1]), strict=True))


def _search(
    batch: Batch, decoding: Decoding, scored_as: Sequence[Decoding], sources: Sequence[Tokens], max_lengths: np.ndarray
) -> _Searching:
    """One search of a batch. In the shapes, S counts the unfinished sentences, and P each one's proposals."""
    decodings = [decoding, *(other for other in scored_as if other != decoding)]
    scoring = [decodings.index(other) for other in scored_as]
    model, search, beam_size, device = batch.model, decoding.search, decoding.search.beam, batch.model.engine.device
    streams, search_streams = (random_streams(decoding.seed, purpose, sources) for purpose in (PERTURBING, SAMPLING))
    memory: dict[str, Any] = {}

    # These have an entry for every sentence of the batch.
    finished: list[list[Hypothesis]] = [[] for _ in sources]
    best_finished = np.full(len(sources), -np.inf, dtype=np.float32)

    # These hold the beams of the unfinished sentences, which start with empty hypotheses.
    sentences = np.arange(len(sources))  # [S]: their numbers in the batch
    prefixes = np.empty((len(sources), beam_size, 0), dtype=np.int32)  # [S, N, step]
    scores = np.full((len(sources), beam_size), -np.inf, dtype=np.float32)  # [S, N]: with the search's penalties
    scores[:, : search.first_slots] = 0
    reported = np.stack([scores] * max(1, len(scoring)))  # [scorings, S, N]: under each of `scored_as`, if any
    row_of_slot = np.repeat(sentences[:, None], beam_size, 1)  # [S, N]
    retired = np.zeros(scores.shape, dtype=bool)  # [S, N]: its hypothesis ended, and none could take its place
    lineages = first_lineages(decoding.seed, sources, beam_size)  # [S, N]
    histories: np.ndarray | None = None  # [S, N], while a candidate is traced

    prediction, rows = yield sentences, sentences  # the first rows are the sentences themselves
    for step in range(max_lengths.max() + 1):
        # Get the next token's distribution for each live hypothesis.
        live, at_limit = scores > -np.inf, max_lengths[sentences] <= step
        live_streams = [streams[sentence] for sentence in sentences]
        row_of_slot, ending = rows[row_of_slot], np.flatnonzero(max_lengths[prediction.sentences] <= step)
        slots = Slots(
            live, row_of_slot, live_streams, device, sentences, lineages, prefixes, ending, batch.texts, sources
        )
        distribution, *_ = distributions = [prediction.next_token(slots, under) for under in decodings]

        # Forbid ending before the minimum length, and force it at the maximum. Each search does the same to all rows.
        _rule_out(prediction.allowed, model, step >= search.min_len, slots.rows_at_limit)

        # Let the search propose continuations, [S, P], and score them as they are to be reported: [scorings, S, P].
        proposals = search.propose(distribution, Beams(scores, sentences, search_streams, memory))
        totals = _rescored(proposals, [distributions[place] for place in scoring], live, reported)
        if batch.recorder:
            histories = batch.recorder(decoding, slots, distribution, proposals, histories)

        # Prune those that are too far behind the best.
        if decoding.margin is not None:
            proposals = _pruned(proposals, totals[0], best_finished[sentences], decoding.margin, model.eos)

        # Save the hypotheses that end. Only the first N proposals may, and only until the sentence's list is full.
        ends = (proposals.tokens == model.eos) & (proposals.scores > -np.inf)  # [S, P]
        for beam, place in zip(*np.nonzero(ends[:, :beam_size] & ~retired), strict=True):
            sentence = sentences[beam]
            if not search.is_complete(len(finished[sentence])):
                best_finished[sentence] = max(best_finished[sentence], totals[0, beam, place])
                tokens = (*prefixes[beam, proposals.parents[beam, place]].tolist(), model.eos)
                score, *further = (search.score(total, len(tokens)) for total in totals[:, beam, place].tolist())
                history = () if histories is None else histories[beam, place]
                finished[sentence].append(Hypothesis(tokens, score, tuple(further), history))
        ends[:, :beam_size] |= retired

        # Remove the finished sentences: their list is full, they are at the limit, or no proposal goes on.
        is_complete = np.array([search.is_complete(len(finished[sentence])) for sentence in sentences])
        goes_on = ((proposals.scores > -np.inf) & ~ends).any(1)
        unfinished = np.flatnonzero(~is_complete & ~at_limit & goes_on)
        if not len(unfinished):
            break
        sentences = sentences[unfinished]

        # Fill each beam with its first N proposals that do not end. A slot that is left with an ended one retires.
        beams = unfinished[:, None]  # [S, 1]
        kept = np.argsort(ends[unfinished], axis=1, kind="stable")[:, :beam_size]  # [S, N]
        scores, last_tokens, parents = (field[beams, kept] for field in proposals)
        retired, reported = ends[beams, kept], totals[:, beams, kept]
        scores[retired] = -np.inf
        if histories is not None:
            histories = histories[beams, kept]

        # Follow the back-pointers: each hypothesis is its parent's prefix and one more token.
        prefixes = np.concatenate([prefixes[beams, parents], last_tokens[:, :, None]], 2, dtype=np.int32)
        lineages = lineages[beams, parents]

        # Ask the decoder for one row for each distinct prefix.
        row_of_slot, parent_rows, row_tokens = _distinct(row_of_slot[beams, parents], last_tokens, scores > -np.inf)
        prediction, rows = yield parent_rows, row_tokens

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
    """The proposals' log-probabilities under other distributions, given their parents': [distributions, S, P]."""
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
    """Ban tokens in place, and leave rows at the limit only end-of-sentence. As in fairseq, nothing is renormalised."""
    ending = log_probs[rows_at_limit, model.eos].nan_to_num(torch.nan, neginf=FORCED_ENDING)
    banned = model.banned if may_end else (*model.banned, model.eos)
    log_probs.index_fill_(1, constant_indices(log_probs.device, banned), -torch.inf)
    if len(rows_at_limit):
        log_probs.index_fill_(0, rows_at_limit, -torch.inf)
        log_probs[rows_at_limit, model.eos] = ending
