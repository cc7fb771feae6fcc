"""Marks: a document's inline markup travels through a sentence as one private-use character for each piece."""

import re
from enum import Enum


class Kind(Enum):
    """What a mark stands for. Its value is the range of its characters."""

    OPENING = range(0xF0000, 0xF8000)
    """The start of an element, such as `<b>` or `**`."""
    CLOSING = range(0xF8000, 0xFFFFE)
    LONE = range(0x100000, 0x104000)
    """A tag that holds no words, such as a comment or a footnote's sign."""
    POSITIONAL = range(0x104000, 0x108000)
    """Content that must keep its order among its like, since it holds a placeholder such as `%s`."""
    CONTENT = range(0x108000, 0x10FFFE)
    """Code, an image or a variable. The model copies it, and may move it."""

    def has(self, character: str) -> bool:
        """Whether the character is a mark of this kind."""
        return ord(character) in self.value


def _characters(*kinds: Kind) -> str:
    return "".join(f"{chr(kind.value[0])}-{chr(kind.value[-1])}" for kind in kinds)


TAG_MARKS = _characters(Kind.OPENING, Kind.CLOSING, Kind.LONE)
"""For use within a pattern's brackets."""
TAG = re.compile(f"[{TAG_MARKS}]")
CONTENT = re.compile(f"[{_characters(Kind.POSITIONAL, Kind.CONTENT)}]")
MARK = re.compile(f"[{_characters(*Kind)}]")
COUNT_MARK = chr(Kind.CONTENT.value[-1])
"""For ICU's `#`, which stands for a number."""
