"""The labels that a rater gives, and what they are attached to."""

import hashlib
import json
import re
from collections.abc import Iterable, Sequence

import regex

from pipeline.languages import is_unspaced
from pipeline.text.cleaning import one_line

GOOD = "good"
LABELS = {
    GOOD: "It says what the source says, in correct language. At most punctuation, spacing or a capital needs mending. "
    "Plain style, another register and any fitting synonym are fine.",
    "language": "The meaning is right, but a word is misspelt, invented or needlessly untranslated, or the grammar or "
    "the idiom is wrong.",
    "meaning": "Something is added, lost or changed, a term or a number is wrong, or it is nonsense or a copy of the "
    "source. This label wins if both kinds of error occur.",
}
ITEM_ID = re.compile(r"c[0-9a-f]{12}")  # which no spreadsheet takes for a number or a date


def item_id(source: str, candidate: str) -> str:
    """Names a candidate by its texts alone. So it gives away no system, and a label holds for any run that has it."""
    texts = json.dumps([one_line(source), one_line(candidate)])
    return f"c{hashlib.sha256(texts.encode()).hexdigest()[:12]}"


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
