"""Running checks on a pool, and finding the candidates that can make its list."""

from collections.abc import Mapping, Sequence

from pipeline.errors import InputError
from pipeline.nbest import Candidate
from pipeline.selection.checks.base import Check, Sentence
from pipeline.text.cleaning import spelling_key


def least_faulty(checks: Mapping[str, Check], sentence: Sentence, pool: Sequence[Candidate]) -> dict[int, Candidate]:
    """The candidates with the fewest problems, by their places in the pool, with those problems noted.

    Scores are compared last, so that a likely candidate with a wrong number cannot push out the right ones.
    """
    kept = dict(enumerate(pool))
    for compares_scores in (False, True):
        for name, check in checks.items():
            if check.compares_scores == compares_scores:
                kept = dict(zip(kept, _noted(name, check, sentence, list(kept.values())), strict=True))
        fewest = min(len(candidate.problems) for candidate in kept.values())
        kept = {place: candidate for place, candidate in kept.items() if len(candidate.problems) == fewest}
    return kept


def _noted(name: str, check: Check, sentence: Sentence, pool: list[Candidate]) -> list[Candidate]:
    found = list(check.problems(sentence, tuple(pool)))
    if len(found) != len(pool) or not all(isinstance(problems, list | tuple) for problems in found):
        raise InputError(f"check.{name} must return a list of problems for each of the pool's {len(pool)} candidates.")
    return [
        candidate.with_problems(*(f"{name}: {problem}" for problem in problems)) if problems else candidate
        for candidate, problems in zip(pool, found, strict=True)
    ]


def merged_spellings(pool: Sequence[Candidate], keeps_repeats: bool) -> list[Candidate]:
    """The pool with one spelling of each translation, its first. Repeats, if they are kept, take that spelling."""
    firsts: dict[str, Candidate] = {}
    merged = []
    for candidate in pool:
        first = firsts.setdefault(spelling_key(candidate.text), candidate)
        if candidate is first or keeps_repeats:
            merged.append(candidate if candidate.text == first.text else first)
    return merged if keeps_repeats else list(firsts.values())
