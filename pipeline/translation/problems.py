"""The problems that no check has to find, since translating itself runs into them."""

import itertools
import unicodedata
from collections.abc import Sequence

from pipeline.nbest import NBestList

CUT = "length: cut off at the length limit"
UNFILLED_GAP = "gap: lacks a character that the model cannot spell"
IN_PIECES = "markup: translated piece by piece, as its tags fit no whole translation"
_LONG_TEXT, _FAR_SHORTER, _TOLERATED = 120, 0.6, 0.02  # letters, a share of them, and a share of the texts
_LETTERS_PER_CHARACTER = 3  # of Chinese, Japanese and Korean


def length_warnings(lists: Sequence[NBestList], references: Sequence[str] = ()) -> list[str]:
    """Warnings if the length limit has cut first candidates, or if the model has stopped long before the end."""
    cut, short = [], []
    for number, (nbest, reference) in enumerate(itertools.zip_longest(lists, references), 1):
        expected = min(_letters(nbest.source), _letters(reference or nbest.source))
        if CUT in nbest.candidates[0].problems:
            cut.append(number)
        elif expected >= _LONG_TEXT and _letters(nbest.texts[0]) < _FAR_SHORTER * expected:
            short.append(number)
    warnings = []
    if cut:
        warnings.append(
            f"The length limit cut off the first candidate for {len(cut)} of {len(lists)} texts, "
            f"such as number {cut[0]}. Raise search.max_len_b, or split long sentences."
        )
    if len(short) > _TOLERATED * len(lists):
        warnings.append(
            f"The first candidate is far shorter than its source for {len(short)} of {len(lists)} texts, such as "
            f"number {short[0]}. Most models translate only the start of a paragraph. If these are paragraphs, "
            "translate them with split_sentences=true."
        )
    return warnings


def _letters(text: str) -> int:
    """A length that is about the same in all languages."""
    return sum(_LETTERS_PER_CHARACTER if unicodedata.east_asian_width(sign) in "WF" else 1 for sign in text)
