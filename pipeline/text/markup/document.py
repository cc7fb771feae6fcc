"""A text as blocks to translate, with everything between them kept as it is."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.text.literals import COUNT_MARK, MARK, TAG_MARKS, has_words

MAX_CHARACTERS = 1_000_000
MAX_NESTING = 50  # of ICU branches and Markdown's blocks; HTML may have ten times that
_FIRST_TAG, _FIRST_CONTENT, _MOST_CODES = 0x100000, 0x108000, 32_000
_EDGE = re.compile(rf"[\s\ufeff{TAG_MARKS}]*")


class Block(NamedTuple):
    """A run of text to translate. A mark stands in it for each piece of inline markup."""

    text: str
    escape: Callable[[str], str] = str
    """From translated text to the way in which the document must spell it."""


class Document:
    """Its parts, in order: blocks, and the markup and white space around them."""

    def __init__(self) -> None:
        self.parts: list[str | Block] = []
        self._marks: dict[tuple[str, bool], str] = {}
        self._codes: dict[int, str] = {}

    @property
    def blocks(self) -> list[str]:
        """The texts to translate."""
        return [part.text for part in self.parts if isinstance(part, Block)]

    def mark(self, code: str, is_tag: bool) -> str:
        """The character that stands for a piece of markup: a tag around words, or content such as an image."""
        if (code, is_tag) not in self._marks:
            if len(self._marks) >= _MOST_CODES:
                raise InputError(f"a text has over {_MOST_CODES:,} different tags. Translate it in parts.")
            number = (_FIRST_TAG if is_tag else _FIRST_CONTENT) + len(self._marks)
            if code in ("#", COUNT_MARK) and not is_tag and ord(COUNT_MARK) not in self._codes:
                number = ord(COUNT_MARK)
            self._marks[code, is_tag], self._codes[number] = chr(number), code
        return self._marks[code, is_tag]

    def own_text(self, text: str) -> str:
        """Text from the source, in which any character that looks like a mark gets a mark of its own."""
        return MARK.sub(lambda found: self.mark(found[0], ord(found[0]) < _FIRST_CONTENT), text)

    def expanded(self, text: str) -> str:
        """The text with the markup in place of its marks."""
        return text.translate(self._codes)

    def add_block(self, text: str, escape: Callable[[str], str] = str, spelt: str | None = None) -> None:
        """Add a run of text. The white space and tags at its ends stay outside the block.

        A run with no words is added as the source has `spelt` it.
        """
        if not has_words(text):
            self.parts.append(self.expanded(escape(text)) if spelt is None else spelt)
            return
        start, stop = (_EDGE.match(each).end() for each in (text, text[::-1]))  # type: ignore[union-attr]
        before, inner, after = text[:start], text[start : len(text) - stop], text[len(text) - stop :]
        self.parts += [self.expanded(before), Block(inner, escape), self.expanded(after)]

    def render(self, translations: Iterable[str]) -> str:
        """The document with a translation in the place of each block."""
        remaining = iter(translations)
        return "".join(
            self.expanded(part.escape(_in_order_of(part.text, next(remaining)))) if isinstance(part, Block) else part
            for part in self.parts
        )


def _in_order_of(source: str, translation: str) -> str:
    """The translation with exactly the source's marks, in their order, so that the structure is the same."""
    marks, parts = MARK.findall(source), MARK.split(translation)
    parts += [""] * (len(marks) + 1 - len(parts))
    parts[len(marks) :] = ["".join(parts[len(marks) :])]
    return "".join(part + mark for part, mark in zip(parts, [*marks, ""], strict=True))
