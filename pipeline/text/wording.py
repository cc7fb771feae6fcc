"""Whether two translations are worded differently enough to be alternatives."""

from collections import Counter
from collections.abc import Iterable, Sequence

import regex

from pipeline.languages import is_unspaced
from pipeline.turns import give_way


def really_different(texts: Iterable[str]) -> list[str]:
    """In order, each text that really differs from all those kept before it."""
    kept: dict[str, list[str]] = {}
    for text in texts:
        words = words_of(text)
        if all(really_differ(words, other) for other in kept.values()):
            kept[text] = words
    return list(kept)


def really_differ(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether it takes two edits of words, and a quarter as many as the longer has, to turn one into the other."""
    longer = max(len(one), len(other))
    least = max(2, longer / 4)
    without_partner = (
        longer - (Counter(one) & Counter(other)).total()
    )  # each takes an edit, and they are quick to count
    return without_partner >= least or _edits(one, other) >= least


def words_of(text: str) -> list[str]:
    """Without case and punctuation. In a script without spaces, each character counts as a word."""
    give_way()
    spaced = "".join(f" {character} " if is_unspaced(character) else character for character in text.casefold())
    return regex.findall(r"\w+", spaced)


def _edits(one: Sequence[str], other: Sequence[str]) -> int:
    """Levenshtein's distance."""
    above = list(range(len(other) + 1))
    for row, word in enumerate(one, 1):
        give_way()
        current = [row]
        for column, other_word in enumerate(other, 1):
            current.append(min(above[column] + 1, current[-1] + 1, above[column - 1] + (word != other_word)))
        above = current
    return above[-1]
