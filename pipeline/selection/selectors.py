"""Selectors, which choose a list from a candidate pool: maximal marginal relevance, and diverse MBR."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr

from pipeline.nbest import Candidate
from pipeline.scoring.bleu import pairwise_bleu, pairwise_chrf, tokenizer
from pipeline.settings.base import Count, Declared, Magnitude, Natural, setting
from pipeline.settings.components import Component
from pipeline.text.wording import really_differ, words_of

Term = Literal[
    "score", "log_prob", "expected_bleu", "expected_chrf", "brevity", "model_brevity", "model_score", "near_copy"
]
_LEAST_BEAM = 3  # for a share of N, so that rank 1 of a very short list is no worse
_FLATTENING = 0.3  # of whole candidates' probabilities, or the likeliest would outweigh all others
_BEAM = "Unperturbed beam search adds this many candidates to the pool. With `null`, `select.beam_share` decides."
_DIVERSITY = "The selector penalises similarity to the other chosen candidates with this weight."


class Selector(Component):
    """Chooses N candidates from a larger pool: beam search's lists, then those of the method's own search."""

    conf_group = "select"
    counts_repeats: ClassVar[bool] = False
    """Whether its pool keeps a text as often as it was generated."""
    uses_judge: ClassVar[bool] = False
    """Whether it reads its candidates' `judgement`. A judge then scores the whole pool first."""
    uses_model_scores: ClassVar[bool] = False
    """Whether it reads their `model_score`."""
    enabled: bool = setting(False, "The method generates a larger pool of candidates, and the list is chosen from it.")
    pool: Count = setting(3, "The method's own search adds this many times N candidates to the pool.", most=1000)
    beam: Natural | None = setting(None, _BEAM, most=2048)
    beam_share: Magnitude = setting(
        1.0, "Unperturbed beam search adds this times N candidates, unless `select.beam` is set.", most=100
    )
    model_beam: bool = setting(False, "Beam search with the model alone adds as many candidates again.")
    with_judge: Count = setting(
        1, "When a judge takes part, all parts of the pool are this many times as large.", most=100
    )
    _preset: str | None = PrivateAttr(None)  # if its name is not the class's

    @classmethod
    def build(cls, values: dict[str, Any], prefix: str, default: type | None = None) -> Self:
        selector, name = super().build(values, prefix, default), values.get("name")
        selector._preset = name if name != selector.name and name in list(cls.shipped()) else None
        return selector

    def described(self, prefix: str = "") -> Iterator[Declared]:
        """Several presets share a class, and a run is known by its preset."""
        for entry in super().described(prefix):
            yield entry._replace(value=self._preset) if self._preset and entry.key == f"{prefix}name" else entry

    def beam_for(self, count: int) -> int:
        """The width of beam search, for lists of this length."""
        if self.beam is not None:
            return self.beam
        return max(math.ceil(self.beam_share * count), _LEAST_BEAM if self.beam_share < 1 else 1)

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        """At most `count` of the pool, in order. Its scores are unperturbed ones."""
        raise NotImplementedError


class MaximalMarginalRelevance(Selector):
    """Rank 1 has the highest utility, and each further rank the highest MMR score (Carbonell and Goldstein, 1998).

        utility   = the judge's weighted score + the weighted sum of the terms below
        MMR score = utility + terms.model_score * the score without neighbours
                    - diversity * (BLEU against those chosen + terms.near_copy, if it is a near-copy of one)

    - `score`, `log_prob`: the unperturbed log-probability, per token and in all.
    - `expected_bleu`, `expected_chrf`: MBR's expected utility against the pool.
    - `brevity`: the log of its length over the pool's expected length, if it is shorter, as likely translations are.
    - `model_brevity`: the same under the model alone, which exposes a stored phrase that leaves something out.

    `model_score` is no part of the utility, since at rank 1 it would overrule the memory's terminology.
    BLEU and chrF are on 0 to 1. It costs the sentence BLEU of every pair in the pool.
    """

    name = "mmr"
    uses_judge = True
    diversity: Magnitude = setting(1.5, _DIVERSITY)
    terms: dict[Term, float] = setting({"score": 1.0}, "These weigh the terms of a candidate's MMR score, by name.")
    similarity: Literal["max", "mean"] = setting(
        "max", "The penalty is a candidate's `max` or `mean` BLEU against those already chosen."
    )
    symmetric: bool = setting(False, "The BLEU in `select.similarity` is averaged over both directions.")
    keeps_first: bool = setting(True, "Unless a judge takes part, rank 1 is beam search's, whatever its utility.")
    grid: Annotated[tuple[Magnitude, ...], Field(min_length=2)] = setting(
        (0, 0.75, 1.5, 4, 16), "`target_dp` tries these values of `select.diversity`, in this order.", affects=None
    )

    @property
    def magnitudes(self) -> dict[str, tuple[float, ...]]:  # type: ignore[override]
        """The useful range of `diversity` depends on the terms."""
        return {"diversity": self.grid}

    @property
    def uses_model_scores(self) -> bool:  # type: ignore[override]
        """Whether a term needs them."""
        return bool(self.terms.get("model_score") or self.terms.get("model_brevity"))

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        bleu = pairwise_bleu([candidate.text for candidate in pool], language) / 100  # [hypotheses, references]
        similarity = (bleu + bleu.T) / 2 if self.symmetric else bleu
        judgements = np.array([candidate.judgement for candidate in pool])
        model_scores = np.array([candidate.model_score or 0.0 for candidate in pool])
        utility = judgements + self._weighted_terms(pool, bleu, model_scores, language)
        chosen = [0 if self.keeps_first and not judgements.any() else int(utility.argmax())]

        relevance = utility + self.terms.get("model_score", 0) * model_scores
        copy_penalty, is_near_copy = self.terms.get("near_copy", 0), np.zeros(len(pool), dtype=bool)
        words = [words_of(candidate.text) for candidate in pool] if copy_penalty else []
        while len(chosen) < min(count, len(pool)):
            for place in np.flatnonzero(~is_near_copy) if copy_penalty else ():
                is_near_copy[place] = not really_differ(words[place], words[chosen[-1]])
            to_chosen = similarity[:, chosen].max(1) if self.similarity == "max" else similarity[:, chosen].mean(1)
            mmr_scores = relevance - self.diversity * (to_chosen + copy_penalty * is_near_copy)
            mmr_scores[chosen] = -np.inf
            chosen.append(int(mmr_scores.argmax()))
        return [pool[place] for place in chosen]

    def _weighted_terms(
        self, pool: Sequence[Candidate], bleu: np.ndarray, model_scores: np.ndarray, language: str
    ) -> np.ndarray | float:
        texts = [candidate.text for candidate in pool]
        scores = np.array([candidate.score for candidate in pool], dtype=float)
        tokens = np.array([len(candidate.token_ids) for candidate in pool])
        terms = {  # functions, so that a term without a weight costs nothing
            "score": lambda: scores,
            "log_prob": lambda: scores * tokens,
            "expected_bleu": lambda: bleu @ _softmax(scores),
            "expected_chrf": lambda: pairwise_chrf(texts) @ _softmax(_FLATTENING * (scores * tokens)) / 100,
            "brevity": lambda: _brevity([len(tokenizer(language)(text)) for text in texts], scores),
            "model_brevity": lambda: _brevity(list(map(len, texts)), _FLATTENING * (model_scores * tokens)),
        }
        weights: dict[str, float] = {name: weight for name, weight in self.terms.items() if weight}
        return sum(weights[name] * term() for name, term in terms.items() if name in weights)


def _softmax(logits: np.ndarray) -> np.ndarray:
    return np.exp(logits - np.logaddexp.reduce(logits))


def _brevity(lengths: Sequence[int], logits: np.ndarray) -> np.ndarray:
    """log(length / expected length) for the candidates that are shorter than expected, and 0 for the others."""
    smoothed = 1 + np.array(lengths)
    return np.log(smoothed / (smoothed @ _softmax(logits))).clip(max=0)


class DiverseMbr(Selector):
    """The set with the highest mean expected BLEU - diversity * (its mean pairwise BLEU), from Jinnai et al. (2024).

    The pool's samples stand for the reference. It costs the sentence BLEU of every pair in the pool.
    """

    name = "diverse_mbr"
    counts_repeats = uses_judge = True
    magnitudes = {"diversity": (0, 0.3, 0.6, 1, 4)}
    beam: Natural | None = setting(0, _BEAM, most=2048)
    diversity: Magnitude = setting(0.5, _DIVERSITY)

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        by_text = {candidate.text: candidate for candidate in pool}
        draws = np.array([sum(sample.text == text for sample in pool) for text in by_text])
        utility = pairwise_bleu(list(by_text), language) / 100
        expected = utility @ draws / len(pool) + [candidate.judgement for candidate in by_text.values()]
        chosen = best_set(expected, utility, min(count, len(by_text)), self.diversity)
        candidates = list(by_text.values())
        return [candidates[place] for place in sorted(chosen, key=lambda place: -expected[place])]


def best_set(expected: np.ndarray, similarity: np.ndarray, count: int, diversity: float) -> list[int]:
    """Members are added greedily, and then exchanged one at a time for as long as that helps."""
    both_ways = similarity + similarity.T

    def gains(others: list[int]) -> np.ndarray:
        gain = expected - diversity * both_ways[:, others].sum(1) / max(len(others), 1)
        gain[others] = -np.inf
        return gain

    chosen: list[int] = []
    while len(chosen) < count:
        chosen.append(int(gains(chosen).argmax()))
    unchanged = 0
    while unchanged < count:
        member, *others = chosen
        gain = gains(others)
        better = gain.max() > gain[member] + 1e-12
        chosen, unchanged = [*others, int(gain.argmax()) if better else member], 0 if better else unchanged + 1
    return chosen
