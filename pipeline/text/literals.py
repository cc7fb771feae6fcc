"""Literals: the parts of a source that a translation must repeat exactly, such as `%(name)s`, `<b>` or a URL."""

import re
import string
import unicodedata
from collections.abc import Callable, Iterator

from pipeline.languages import is_unspaced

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
PLACEHOLDER = re.compile("|".join(_PATTERNS[4:6]))
_LITERAL = re.compile("|".join(_PATTERNS))
_GLUE = re.compile(r"[/:._=@-]*")
_PLAIN = frozenset(string.ascii_letters + string.digits)
_MARKS = "§¶†‡‰{}\\"  # punctuation to Unicode, but no language writes it otherwise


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
