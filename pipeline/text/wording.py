"""Whether two translations are worded differently enough to be alternatives."""

from collections.abc import Iterable, Sequence

import regex

from pipeline.languages import is_unspaced


def really_different(texts: Iterable[str]) -> list[str]:
    """In order, each text that really differs from all those kept before it.

    Two do if, apart from case and punctuation, two words and a quarter of the longer one's must be edited.
    """
    kept: dict[str, list[str]] = {}
    for text in texts:
        words = _words(text)
        if all(_edits(words, other) >= max(2, len(words) / 4, len(other) / 4) for other in kept.values()):
            kept[text] = words
    return list(kept)


def _words(text: str) -> list[str]:
    """In a script without spaces, each character counts as one."""
    spaced = "".join(f" {character} " if is_unspaced(character) else character for character in text.casefold())
    return regex.findall(r"\w+", spaced)


def _edits(one: Sequence[str], other: Sequence[str]) -> int:
    """Levenshtein's distance."""
    above = list(range(len(other) + 1))
    for row, word in enumerate(one, 1):
        current = [row]
        for column, other_word in enumerate(other, 1):
            current.append(min(above[column] + 1, current[-1] + 1, above[column - 1] + (word != other_word)))
        above = current
    return above[-1]
