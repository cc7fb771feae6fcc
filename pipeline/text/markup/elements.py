"""The tree that a run of text and its tags' marks make."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pipeline.errors import InputError
from pipeline.text.marks import CONTENT, TAG, Kind

_MOST_NESTING = 200


@dataclass
class Element:
    """Two tags and what they enclose. A tag is "" where the element reaches beyond the text, as the root does."""

    opening: str
    closing: str
    start: int
    stop: int
    """Its place in the text, tags included."""
    children: list[Element] = field(default_factory=list)

    def inner(self, text: str) -> str:
        """What stands between its tags."""
        return text[self.start + len(self.opening) : self.stop - len(self.closing)]

    def descendants(self) -> Iterator[Element]:
        """The elements within it, each before its own."""
        for child in self.children:
            yield child
            yield from child.descendants()


def parse_elements(text: str) -> Element:
    """The root. A lone tag is the closing one of an element with nothing in it."""
    stack, wrappers = [Element("", "", 0, len(text))], 0
    for tag in TAG.finditer(text):
        if Kind.LONE.has(tag[0]):
            stack[-1].children.append(Element("", tag[0], *tag.span()))
        elif Kind.OPENING.has(tag[0]):
            stack[-1].children.append(opened := Element(tag[0], "", tag.start(), len(text)))
            stack.append(opened)
        elif len(stack) > 1:
            stack[-1].closing, stack[-1].stop = tag[0], tag.end()
            stack.pop()
        else:  # it was opened in an earlier sentence
            stack[0].children, wrappers = [Element("", tag[0], 0, tag.end(), stack[0].children)], wrappers + 1
        if len(stack) + wrappers > _MOST_NESTING:
            raise InputError(f"inline tags are nested over {_MOST_NESTING} deep. Close them.")
    return stack[0]


def structure(text: str) -> Any:
    """What a translation must share with its source: which tags and contents lie within which, in any order."""

    def shape(element: Element) -> tuple[Any, ...]:
        contents = sorted(CONTENT.findall(element.inner(text)))
        return element.opening, element.closing, contents, sorted(map(shape, element.children))

    return shape(parse_elements(text))
