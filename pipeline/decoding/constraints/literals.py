"""Literals: the parts of a source that a translation must repeat exactly, such as `%(name)s`, `<b>` or a URL."""

import itertools
import re
import string
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from pipeline.languages import is_unspaced
from pipeline.models.model import Model

_TAG = r"""</?[A-Za-z][\w:.-]*(?:\s+[\w:-]+\s*=\s*(?:"[^"<>]*"|'[^'<>]*'|[^\s<>]+))*\s*/?>"""
_WORD_IN_BRACKETS = r"<(?P<word>[A-Z][a-zäöüß][\w-]*)>(?!.*</(?P=word)>)"  # as in `remove <File>`, which is prose
_NOT_AT_END = r"""(?<![.,;:!?'")\]])"""
_URL_PART = r"[!#-;=?-~]"
_PATTERNS = (
    f"(?!{_WORD_IN_BRACKETS}){_TAG}",
    rf"(?:[a-z]{{1,12}}://|www\.|mailto:){_URL_PART}*(?:\({_URL_PART}*\)|{_URL_PART}{_NOT_AT_END})",
    r"[A-Za-z0-9][A-Za-z0-9._+-]{0,63}@[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)+",
    r"(?<![\w.])\d{1,3}(?:\.(?!000)\d{1,3}){3}(?::\d+)?(?!\d)|(?<![\w&])(?:@[A-Za-z]\w*|#\d+)",  # IPv4, mentions
    r"\{\{[^{}]*\}\}|[$%#]?\{[^{}\s]*\}|\$\(\w+\)|\$(?:[A-Za-z_][A-Za-z0-9_]*\$?|\d(?![\d.,]\d|\d))",
    r"(?<!\d)%(?:\(\w+\)|\d+\$)?[-+#0]?(?:\d+|\*)?(?:\.(?:\d+|\*))?(?:hh?|ll?|[zjtL])?[a-zA-Z@](?![a-zA-Z])",
    r"(?<!\d)%(?:[A-Z][A-Z_\d]+%?|\d+|%)|\\[nt]|&(?:\w+|#\d+);|`[^`]+`",
    r"(?<![\w/.~-])(?:(?:~|\.\.?)?/[A-Za-z.][\w.*-]*(?:/[\w.*-]*)*|[A-Z]:\\[\w\\.-]*)(?<!\.)",  # paths
    r"(?<![\w-])--[a-z][a-z\d]*(?:-[a-z\d]+)*",  # options
    r"(?a:\b(?:\w+\.){0,8}(?:_*[A-Za-z\d]+(?:_+[A-Za-z\d]+)+_*|__\w+__|[a-z]+(?:[A-Z][a-z\d]+)+|\w+(?=\(\)))(?:\.[a-z]\w*)*(?:\(\))?)(?![^\W\u2e80-\uffff])",
    r"(?<!\w)[A-Za-z\d][A-Za-z\d-]+(?:\.[a-z][a-z\d]+)+(?![^\W\u2e80-\uffff])",  # file and host names
)
_LITERAL = re.compile("|".join(_PATTERNS))
_GLUE = re.compile(r"[/:._=@-]*")
_PLAIN = frozenset(string.ascii_letters + string.digits)
_IN_ORDER = re.compile(r"<|%(?!\(|\d+\$|\d+$|[A-Z]{2})|\{\}")  # tags, and placeholders with no name or number
_SIGNS = "%${<"  # with which placeholders and tags start
_MARKS = "§¶†‡‰{}\\"  # punctuation to Unicode, but no language writes it otherwise
_QUOTES = "\"'„“”‚‘’«»"
_STAND_INS = [*"XYZQWVKJ", *map(str, range(71, 100))]


@dataclass(frozen=True)
class Literal:
    """One occurrence in a source."""

    text: str
    shown: str
    """What the model reads and writes for it: itself, or a stand-in."""
    spellings: tuple[tuple[int, ...], ...]
    """The tokens of `shown`, at the start of a text, after a space and inside a word."""
    reserved: frozenset[int]
    """The tokens that may stand only at the start of a literal: its own first ones, and those of other placeholders."""
    before: str
    after: str
    """The source's characters beside it."""

    @property
    def keeps_order(self) -> bool:
        """Whether swapping it with another of its like would break the markup, or swap a program's values."""
        return bool(_IN_ORDER.match(self.text))


def literal_spans(text: str, is_unknown: Callable[[str], bool] = lambda word: False) -> list[tuple[int, int]]:
    """Where the literals are. Those that only punctuation joins, as in `%s/%s`, count as one."""
    spans = sorted([*(match.span() for match in _LITERAL.finditer(text)), *_unknown_words(text, is_unknown)])
    merged: list[tuple[int, int]] = []
    for start, end in spans:
        if merged and (start <= merged[-1][1] or _GLUE.fullmatch(text, merged[-1][1], start)):
            start, end = merged[-1][0], max(end, merged.pop()[1])
        merged.append((start, end))
    return merged


def _unknown_words(text: str, is_unknown: Callable[[str], bool]) -> Iterator[tuple[int, int]]:
    """An unknown letter takes its whole word along, and a symbol or a Chinese character only its modifiers."""

    def belongs(other: str, character: str) -> bool:
        in_word = character.isalpha() and other.isalpha() and not (is_unspaced(character) or is_unspaced(other))
        return in_word or unicodedata.category(other) in ("Mn", "Me", "Cf", "Sk")

    end = 0
    for place, character in enumerate(text):
        is_content = unicodedata.category(character)[0] in "LNS" or character in _MARKS
        if place >= end and is_content and character not in _PLAIN:
            start, end = place, place + 1
            while start and character.isalpha() and belongs(text[start - 1], character):
                start -= 1
            while end < len(text) and belongs(text[end], character):
                end += 1
            if is_unknown(text[start:end]):
                yield start, end


def protect(model: Model, source: str) -> tuple[str, list[Literal]]:
    """The source as the model should read it, and its literals.

    A placeholder or tag stays, as the model and the datastore know their like. Its first token then tells the search
    that it has begun. Any other literal starts like a word, or has no tokens at all, so a letter stands in for it.
    """

    def is_unknown(word: str) -> bool:
        sides = (model.source, model.target) if unicodedata.category(word[0]) == "So" else (model.source,)
        return any(side.unknown in (tokens := side.encode(word)) or tokens == side.encode("") for side in sides)

    spans = literal_spans(source, is_unknown)
    edges = [0, *itertools.chain.from_iterable(spans), len(source)]
    prose = [source[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]
    all_prose = "".join(prose)
    words = set(re.findall(r"\w+", source.lower()))
    free = (each for each in _STAND_INS if each.lower() not in words and _is_one_token(model, each))
    absent = [sign for sign in _SIGNS + "}>" if spans and sign not in all_prose and _is_one_token(model, sign)]
    foreign = frozenset(model.target.encode(sign)[0] for sign in absent)
    shown: dict[str, str] = {}
    literals, pieces = [], [prose[0]]
    for (start, end), following in zip(spans, prose[1:], strict=True):
        text = source[start:end]
        if text not in shown:
            shown[text] = text if _can_stay(model, text, all_prose) else next(free, text)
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
    return is_writable and is_readable and has_own_start and len(tokens) <= 16


def _spellings(model: Model, text: str) -> tuple[tuple[int, ...], ...]:
    alone = tuple(model.target.encode(text)[:-1])

    def following(start: str) -> tuple[int, ...]:
        before, whole = (tuple(model.target.encode(each)[:-1]) for each in (start.rstrip(), start + text))
        return whole[len(before) :] if whole[: len(before)] == before else alone

    return tuple(dict.fromkeys([alone, following("a "), following("(")]))


def restore(translation: str, literals: Sequence[Literal]) -> str:
    """Put each literal back as the source spells and spaces it. One that the length limit cut off goes at the end."""
    marks = {chr(0xF0000 + number): literal for number, literal in enumerate(literals)}  # for private use
    for mark, literal in sorted(marks.items(), key=lambda item: -len(item[1].shown)):
        pattern = r"\s*".join(map(re.escape, "".join(literal.shown.split())))
        patterns = [rf"(?<![A-Za-z\d]){pattern}(?![A-Za-z\d])", pattern] if literal.shown != literal.text else [pattern]
        found = next(filter(None, (re.search(each, translation) for each in patterns)), None)
        left, right = (translation[: found.start()], translation[found.end() :]) if found else (f"{translation} ", "")
        left = _spaced(left[::-1], literal.before, literal.text[0], _QUOTES + "([¿¡-")[::-1]
        translation = left + mark + _spaced(right, literal.after, literal.text[-1], _QUOTES + ")].,:;!?…-")
    return translation.translate({ord(mark): literal.text for mark, literal in marks.items()}).strip()


def _spaced(beside: str, neighbour: str, edge: str, may_touch: str) -> str:
    """The text on one side of a literal, read away from it. `neighbour` is the source's character on that side."""
    nearest = beside.lstrip()[:1]
    if not nearest or is_unspaced(nearest):
        return beside
    if neighbour.strip() and (edge in "<>" if nearest.isalnum() else nearest == neighbour):
        return beside.lstrip()  # a tag touches its word, and punctuation stays where it was
    if nearest.isalnum():
        is_apart = not neighbour.isalnum() or is_unspaced(neighbour)
    else:
        is_apart = neighbour == " " and nearest not in may_touch
    return f" {beside.lstrip()}" if is_apart else beside
