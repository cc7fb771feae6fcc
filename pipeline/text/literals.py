"""Literals: the parts of a source that a translation must repeat exactly, such as `%(name)s`, `<b>` or a URL.

The patterns take linear time. Those that may span spaces never backtrack, and the others see only short words.
"""

import re
import string
import unicodedata
from collections.abc import Callable, Collection, Iterator

from pipeline.languages import is_unspaced

Span = tuple[int, int]

# A document's inline markup is carried through a sentence as one private-use character for each piece.
TAG_MARKS, CONTENT_MARKS = "\U00100000-\U00107fff", "\U00108000-\U0010fffd"
COUNT_MARK = "\U0010fffd"  # for ICU's `#`, which stands for a number
MARK = re.compile(f"[{TAG_MARKS}{CONTENT_MARKS}]")

_TAG = r"""
    </? [A-Za-z][\w:.-]*+
    (?: \s++ (?: [\w:@.-]++ \s*+ = \s*+ (?: "[^"<>]*+" | '[^'<>]*+' | [^\s<>]++ ) | [a-z][a-z-]*+ ) )*+
    \s*+ /?>
"""
_BRACES = r"""
    \{\{ [^{}]*+ \}\}                                              # {{ user.name }}
    | [$%\#]? \{ [^{}\s]*+ \}                                      # {path}, ${title}
    | \{ \s*+ \w++ \s*+ , \s*+ (?:number|date|time) [^{}]*+ \}     # {total, number, integer}
"""
_SIGNED = r"""
    \$\(\w+\) | \$ [A-Za-z_][A-Za-z0-9_]*\$?                                # $(CC), $HOME
    | (?<!\d) % (?: [^\W\d]\w+% | [A-Z][A-Z_\d]+ )                         # %name%, %NAME
    | (?<!\d) % (?:\(\w+\)|\d+\$)? [-+\#0]? (?:\d+|\*)? (?:\.(?:\d+|\*))? (?:hh?|ll?|[zjtL])? [a-zA-Z@] (?![a-zA-Z])
    | (?<!\d) % (?:\d+|%)                                                  # %1, %%
    | \[X\d+X\]                                                            # Weblate's
"""
_URL = r"""
    (?: [a-z]{1,12}:// | www\. | mailto: )
    (?: \( [!\#-'*-;=?-~]*+ \) | [!\#-;=?-~] (?<![.,;:!?')\]]) | [.,;:!?')\]]++ (?=[\#-&(*+\-/-9=@-\\^-~]) )++
"""
_ADDRESSES = r"""
    [A-Za-z0-9][A-Za-z0-9._+-]{0,63}+ @ [A-Za-z0-9-]+ (?:\.[A-Za-z0-9-]+)+     # max@example.com
    | (?<![\w.]) \d{1,3} (?:\.(?!000)\d{1,3}){3} (?::\d+)? (?!\d)              # 192.168.0.1:80
    | (?<![\w&]) (?: @[A-Za-z]\w* | \#\d+ )                                    # @max, #12
    | (?<![\w/.~-]) (?: (?:~|\.\.?)? /[A-Za-z.][\w.*/-]* | [A-Z]:\\[\w\\.-]* ) (?<!\.)     # /etc/passwd, C:\Temp
"""
_CODE = r"""
    \\[nt] | &\#?\w+;                                  # \n, &nbsp;
    | (?<![\w-]) --[a-z][a-z\d]* (?:-[a-z\d]+)*        # --dry-run
    | (?a: \b (?:\w++\.){0,8}
        (?: _*+ [A-Za-z\d]++ (?:_++[A-Za-z\d]++)++ _*+ | __\w+__ | [a-z]++ (?:[A-Z][a-z\d]++)++ | \w++(?=\(\)) )
        (?:\.[a-z]\w*+)* (?:\(\))?
      ) (?![^\W\u2e80-\uffff])                         # get_user(), os.path.fileName
    | (?<![\w-]) [A-Za-z\d][A-Za-z\d-]++ (?:\.[a-z][a-z\d]++)+ (?![^\W\u2e80-\uffff])      # setup.cfg
"""
_LONG_WORD = r"(?<![!-~]) [!-~]{200,}+"  # such as a URL or encoded data
_WITH_SPACES = re.compile("|".join((_TAG, _BRACES, "`[^`]++`", MARK.pattern)), re.VERBOSE)
_WITHIN_WORDS = re.compile("|".join((_LONG_WORD, _URL, _SIGNED, _ADDRESSES, _CODE)), re.VERBOSE)
_WORD_IN_BRACKETS = re.compile(
    r"<([A-Z][a-zäöüß][\w -]*)>"
)  # as in `remove <File>`, which is prose unless it is closed
PLACEHOLDER = re.compile(f"{_BRACES}|{_SIGNED}", re.VERBOSE)

_ARGUMENT = re.compile(r"\$([1-9])(?![\d.,]\d|\d)")

_GLUE = re.compile(r"[/:._=@-]*")
_WITHIN_PHRASE = re.compile(r"[,-]? +")
_PLAIN = frozenset(string.ascii_letters + string.digits)
_SIGNS = "§¶†‡‰{}\\•"  # punctuation to Unicode, but no language writes them otherwise


def literal_spans(
    text: str, is_unknown: Callable[[str], bool] = lambda word: False, further: Collection[Span] = ()
) -> list[Span]:
    """Where the literals are. Those that only punctuation joins, as in `%s/%s`, count as one."""
    closed, spans = set(re.findall(r"</([\w-]++)>", text)), list[Span]()

    def blanked(match: re.Match[str]) -> str:
        if (word := _WORD_IN_BRACKETS.fullmatch(match[0])) and word[1].split()[0] not in closed:
            return match[0]
        spans.append(match.span())
        return "\0" * len(match[0])

    _WITHIN_WORDS.sub(blanked, _WITH_SPACES.sub(blanked, text))
    merged: list[Span] = []
    for start, end in sorted([*spans, *further, *_arguments(text), *_unknown_phrases(text, is_unknown)]):
        if merged and (start <= merged[-1][1] or _GLUE.fullmatch(text, merged[-1][1], start)):
            start, end = merged[-1][0], max(end, merged.pop()[1])
        merged.append((start, end))
    return merged


def prose_of(text: str, spans: Collection[Span] | None = None) -> list[str]:
    """The stretches of a text before, between and after its literals."""
    edges = [0, *(edge for span in (literal_spans(text) if spans is None else spans) for edge in span), len(text)]
    return [text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]


def has_words(text: str) -> bool:
    """Whether there is anything to translate: a letter outside the literals."""
    return any(character.isalpha() for part in prose_of(text) for character in part)


def _arguments(text: str) -> list[Span]:
    """A script's `$1` and `$2`. They count from 1, so a "$5" with no `$1` is a price."""
    found = list(_ARGUMENT.finditer(text))
    return [argument.span() for argument in found] if any(argument[1] == "1" for argument in found) else []


def _unknown_phrases(text: str, is_unknown: Callable[[str], bool]) -> list[Span]:
    """Unknown words in a row are one phrase, whose order and spaces stay."""
    phrases: list[Span] = []
    for start, end in _unknown_words(text, is_unknown):
        joins = phrases and _WITHIN_PHRASE.fullmatch(text, phrases[-1][1], start)
        phrases.append((phrases.pop()[0] if joins else start, end))
    return phrases


def _unknown_words(text: str, is_unknown: Callable[[str], bool]) -> Iterator[Span]:
    """An unknown letter takes its whole word along, and a symbol or a Chinese character only its modifiers."""

    def belongs(other: str, character: str) -> bool:
        in_word = character.isalpha() and other.isalpha() and not (is_unspaced(character) or is_unspaced(other))
        return in_word or unicodedata.category(other) in ("Mn", "Me", "Cf", "Sk")

    end = 0
    for place, character in enumerate(text):
        is_content = unicodedata.category(character)[0] in "LNS" or character in _SIGNS
        if place >= end and is_content and character not in _PLAIN:
            start, end = place, place + 1
            while start and character.isalpha() and belongs(text[start - 1], character):
                start -= 1
            while end < len(text) and belongs(text[end], character):
                end += 1
            if is_unknown(text[start:end]):
                yield start, end
