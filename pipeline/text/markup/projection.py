"""Putting a sentence's tags into its translation.

Models drop or misplace tags, and translate worse around them. So a sentence is translated without its tags, and each
stretch between two tags by itself. The translation is then cut where its words best match those stretches' glosses.
"""

import functools
import itertools
import re
from collections.abc import Sequence

import numpy as np

from pipeline.text.literals import TAG_MARKS, literal_spans, prose_of

_TAGS = re.compile(f"([{TAG_MARKS}]+)")
_UNIT = re.compile(r"[^\W\u2e80-\uffff]+(?:['’-][^\W\u2e80-\uffff]+)*|\S")  # a word, or any other character
_LEAST_LIKENESS = 0.35
_FOR_OUTSIDE, _FOR_PLACE = 0.1, 0.2  # what decides for a word that matches nothing


def stretches_of(sentence: str) -> list[str]:
    """The text before, between and after a sentence's tags."""
    return _TAGS.split(sentence)[::2]


def without_tags(sentence: str) -> str:
    """The sentence as the model gets it."""
    return re.sub("  +", " ", _TAGS.sub("", sentence)).strip() if _TAGS.search(sentence) else sentence


def with_tags(sentence: str, translation: str, glosses: Sequence[str]) -> str:
    """The translation with the sentence's tags in their order. `glosses` translate the sentence's stretches."""
    stretches, tags, units = stretches_of(sentence), _TAGS.split(sentence)[1::2], _units(translation)
    owners = _owners([translation[start:stop] for start, stop in units], stretches, glosses)
    pieces, done = [], 0
    for number, tag in enumerate(tags):
        cut = int(np.searchsorted(owners, number, "right"))
        left, right = units[cut - 1][1] if cut else 0, units[cut][0] if cut < len(units) else len(translation)
        place = max(done, right if stretches[number][-1:].isspace() or not stretches[number] else left)
        pieces += [translation[done:place], tag]
        done = place
    return "".join([*pieces, translation[done:]])


def _units(text: str) -> list[tuple[int, int]]:
    """The spans that no tag may cut."""
    literals = literal_spans(text)
    stretches = zip([0, *(stop for _, stop in literals)], prose_of(text, literals), strict=True)
    return sorted(
        [*literals, *((at + each.start(), at + each.end()) for at, own in stretches for each in _UNIT.finditer(own))]
    )


def _owners(units: list[str], stretches: list[str], glosses: Sequence[str]) -> list[int]:
    """The stretch that each unit belongs to. They ascend, and a stretch with words gets a word if there are enough."""
    if not units:
        return []
    edges = np.cumsum([0, *map(len, stretches)]) / sum(map(len, stretches))
    places = (np.arange(len(units)) + 0.5) / len(units)
    is_word = np.array([any(map(str.isalnum, unit)) or unit > "\uffff" for unit in units])
    best, starts = np.concatenate([[0], np.full(len(units), -np.inf)]), []  # by the number of units that are placed
    for number, (stretch, gloss) in enumerate(zip(stretches, glosses, strict=True)):
        known = {own[start:stop] for own in (stretch, gloss) for start, stop in _units(own)}
        gains = np.array([max((_likeness(unit, each) for each in known), default=0.0) for unit in units])
        gains -= _FOR_PLACE * np.maximum(edges[number] - places, places - edges[number + 1]).clip(min=0)
        is_inside = stretch == stretch.strip() and _has_word(stretch)
        gains -= _FOR_OUTSIDE * is_inside * np.where(is_word, 1, 3) + (not stretch.strip()) * 0.5
        totals, words = (np.concatenate([[0], each.cumsum()]) for each in (gains, is_word))
        spans = best[:, None] + totals - totals[:, None]  # [first unit, end]
        spans -= (words == words[:, None]) * _has_word(stretch) * (10 if is_inside else 0.2)
        spans[np.tril_indices(len(spans), -1)] = -np.inf
        starts.append(spans.argmax(0))
        best = spans.max(0)
    cuts = list(itertools.accumulate(reversed(starts), lambda end, own: own[end], initial=len(units)))[::-1]
    return [number for number, (start, stop) in enumerate(itertools.pairwise(cuts)) for _ in range(start, stop)]


def _has_word(text: str) -> bool:
    return any(character.isalnum() or character > "\uffff" for character in text)


@functools.lru_cache(1 << 14)
def _likeness(one: str, other: str) -> float:
    """Dice's coefficient of their character trigrams. A punctuation mark counts for half."""
    ours, theirs = ({f" {word.lower()} "[start : start + 3] for start in range(len(word))} for word in (one, other))
    dice = 2 * len(ours & theirs) / (len(ours) + len(theirs))
    return dice * (dice >= _LEAST_LIKENESS) * (1 if _has_word(one) else 0.5)
