"""Forms of a sentence that a model has rarely seen: typography, capitals and keyboard accelerators."""

import re
import unicodedata
from collections.abc import Callable

from pipeline.text.literals import literal_spans, prose_of

_TYPOGRAPHY = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB00, 0xFB07)}  # ligatures
_TYPOGRAPHY |= dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff"), "")  # soft hyphens and other invisible breaks
_WORD = re.compile(r"[^\W\d_]+")
_ACCELERATOR = re.compile(r"(?<![&A-Z])&(?=[^\W_])|(?<=[A-Z])&(?=[a-z])|(?<!\S)_(?=[A-ZÄÖÜ][a-zäöü])")  # not "AT&T"
_LONGEST_LABEL = 12  # words
_LONGEST_ACRONYM = 4  # letters


def without_typography(text: str) -> str:
    """The text with ligatures spelt out, and without soft hyphens."""
    return text.translate(_TYPOGRAPHY)


def is_in_capitals(prose: str) -> bool:
    """Whether it is written in capitals, and is more than an acronym."""
    return prose.replace("ß", "").isupper() and sum(map(len, _WORD.findall(prose))) > _LONGEST_ACRONYM


def in_usual_case(prose: str, rarity: Callable[[str], int], starts_sentence: bool) -> str:
    """Text in capitals, with each word in the case in which it is least rare. Small letters win a tie."""

    def recased(word: re.Match[str]) -> str:
        forms = [word[0].lower(), word[0].capitalize(), *[word[0]] * (len(word[0]) <= _LONGEST_ACRONYM)]
        return min(forms, key=rarity)

    plain = _WORD.sub(recased, prose)
    return _WORD.sub(lambda word: word[0][0].upper() + word[0][1:], plain, count=1) if starts_sentence else plain


def take_accelerator(text: str) -> tuple[str, str]:
    """A label without its accelerator, and that sign with its letter: "Sa&ve" gives ("Save", "&v")."""
    found = list(_ACCELERATOR.finditer(text)) if text.count(" ") < _LONGEST_LABEL else []
    spans = literal_spans(text) if found else []
    places = [each.start() for each in found if not any(start <= each.start() < end for start, end in spans)]
    if len(places) != 1:
        return text, ""
    return text[: places[0]] + text[places[0] + 1 :], text[places[0] : places[0] + 2]


def put_accelerator(text: str, accelerator: str) -> str:
    """The label with the accelerator's sign before the same letter, or else before its first."""
    spans = literal_spans(text)
    starts = [0, *(end for _, end in spans)]
    words = [
        (start + w.start(), w[0])
        for start, part in zip(starts, prose_of(text, spans), strict=True)
        for w in _WORD.finditer(part)
    ]
    letter = accelerator[1].lower()
    having = sorted((word.lower().find(letter), start) for start, word in words if letter in word.lower())
    place = sum(having[0]) if having else words[0][0] if words else 0
    return text[:place] + accelerator[0] + text[place:]
