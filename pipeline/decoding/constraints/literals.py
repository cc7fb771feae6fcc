"""A literal as the search sees it: the tokens that spell it."""

from dataclasses import dataclass
from functools import cached_property

from pipeline.text.literals import is_positional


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

    @cached_property
    def keeps_order(self) -> bool:
        """Whether swapping it with another of its like would break the markup, or swap a program's values."""
        return self.text.startswith("<") or is_positional(self.text)
