"""Showing a source's literals to the model in a form that it can copy, and putting them back afterwards."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Sequence

from pipeline.decoding.constraints.literals import Literal
from pipeline.languages import is_unspaced
from pipeline.models.model import Model
from pipeline.text.literals import COUNT_MARK, MARK, Span, literal_spans, prose_of

_SIGNS = "%${<"  # with which placeholders and tags start
_QUOTES = "\"'„“”‚‘’«»"
_STAND_INS = [*"XYZQWVKJ", *map(str, range(71, 100))]
_COUNTS = ["12", "20", "15", "7", "5", "3", *_STAND_INS]


def protect(
    model: Model, source: str, further: Collection[Span] = (), marks_only: bool = False
) -> tuple[str, list[Literal]]:
    """The source as the model should read it, and its literals. `further` spans count as literals too.

    A placeholder or tag stays, as the model and the datastore know their like. Its first token then tells the search
    that it has begun. Any other literal starts like a word, or has no tokens at all, so a letter stands in for it.
    """

    def is_unknown(word: str) -> bool:
        sides = (model.source, model.target) if unicodedata.category(word[0]) == "So" else (model.source,)
        return any(side.unknown in (tokens := side.encode(word)) or tokens == side.encode("") for side in sides)

    spans = literal_spans(source, is_unknown, further)
    spans = [span for span in spans if not marks_only or MARK.search(source, *span)]
    prose = prose_of(source, spans)
    all_prose = "".join(prose)
    words = set(re.findall(r"\w+", source.lower()))

    def is_free(stand_in: str) -> bool:
        return stand_in.lower() not in words and _is_one_token(model, stand_in)

    stand_ins = itertools.cycle(filter(is_free, _STAND_INS))  # literals that share a stand-in come back in their order
    absent = [sign for sign in _SIGNS + "}>" if spans and sign not in all_prose and _is_one_token(model, sign)]
    foreign = frozenset(model.target.encode(sign)[0] for sign in absent)
    shown: dict[str, str] = {}
    literals, pieces = [], [prose[0]]
    for (start, end), following in zip(spans, prose[1:], strict=True):
        text = source[start:end]
        if text not in shown:
            options = (each for each in _COUNTS if is_free(each)) if text == COUNT_MARK else stand_ins
            shown[text] = text if _can_stay(model, text, all_prose) else next(options, text)
        before, after = source[start - 1 : start], source[end : end + 1]
        spellings = _spellings(model, shown[text])
        reserved = foreign | {each[0] for each in spellings}
        if shown[text] != text and _is_one_token(model, shown[text].lower()):
            reserved |= {model.target.encode(shown[text].lower())[0]}
        literals.append(Literal(text, shown[text], spellings, reserved, before, after))
        # "X." would be read as an initial.
        apart = [" " * (shown[text] != text and (side.isalnum() or side == ".")) for side in (before, after)]
        pieces += [apart[0], shown[text], apart[1], following]
    return "".join(pieces), literals


def _is_one_token(model: Model, text: str) -> bool:
    tokens = model.target.encode(text)
    return (
        len(tokens) == 2
        and model.target.decode(tokens) == text
        and model.source.unknown not in model.source.encode(text)
    )


def _can_stay(model: Model, text: str, prose: str) -> bool:
    tokens = model.target.encode(text)
    is_writable = "".join(model.target.decode(tokens).split()) == "".join(text.split())
    is_readable = model.source.unknown not in model.source.encode(text)
    has_own_start = text[0] in _SIGNS and text[0] not in prose and model.target.decode(tokens[:1]).startswith(text[0])
    return is_writable and is_readable and has_own_start and len(tokens) <= 16 and not MARK.search(text)


def _spellings(model: Model, text: str) -> tuple[tuple[int, ...], ...]:
    alone = tuple(model.target.encode(text)[:-1])

    def following(start: str) -> tuple[int, ...]:
        before, whole = (tuple(model.target.encode(each)[:-1]) for each in (start.rstrip(), start + text))
        return whole[len(before) :] if whole[: len(before)] == before else alone

    return tuple(dict.fromkeys([alone, following("a "), following("(")]))


def restore(translation: str, literals: Sequence[Literal], in_capitals: bool = False) -> str:
    """Put each literal back as the source spells and spaces it. One that the length limit cut off goes at the end."""
    marks = {chr(0xF0000 + number): literal for number, literal in enumerate(literals)}  # for private use
    for mark, literal in sorted(marks.items(), key=lambda item: -len(item[1].shown)):
        pattern = r"\s*".join(map(re.escape, "".join(literal.shown.split())))
        patterns = [rf"(?<![A-Za-z\d]){pattern}(?![A-Za-z\d])", pattern] if literal.shown != literal.text else [pattern]
        found = next(filter(None, (re.search(each, translation) for each in patterns)), None)
        left, right = (translation[: found.start()], translation[found.end() :]) if found else (f"{translation} ", "")
        left = _spaced(left[::-1], literal.before, literal.text[0], _QUOTES + "([¿¡-")[::-1]
        translation = left + mark + _spaced(right, literal.after, literal.text[-1], _QUOTES + ")].,:;!?…-")
    translation = translation.upper() if in_capitals else translation
    return translation.translate({ord(mark): literal.text for mark, literal in marks.items()}).strip()


def _spaced(beside: str, neighbour: str, edge: str, may_touch: str) -> str:
    """The text on one side of a literal, read away from it. `neighbour` is the source's character on that side."""
    nearest = beside.lstrip()[:1]
    if not nearest or is_unspaced(nearest):
        return beside
    if neighbour.strip() and (edge in "<>" or MARK.match(edge) if nearest.isalnum() else nearest == neighbour):
        return beside.lstrip()  # a tag touches its word, and punctuation stays where it was
    if nearest.isalnum():
        is_apart = not neighbour.isalnum() or is_unspaced(neighbour)
    else:
        is_apart = neighbour == " " and nearest not in may_touch
    return f" {beside.lstrip()}" if is_apart else beside
