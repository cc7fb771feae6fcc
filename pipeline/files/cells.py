"""Text in a spreadsheet's cell, where it must never run as a formula."""

import re

_LIKE_A_FORMULA = r"(?='*\s*[=+@-])"


def as_text_cell(text: str) -> str:
    """The text for a CSV, with an apostrophe in front if it starts as a formula does."""
    return re.sub(f"^{_LIKE_A_FORMULA}", "'", text)


def from_text_cell(cell: str) -> str:
    """The reverse of `as_text_cell`."""
    return re.sub(f"^'{_LIKE_A_FORMULA}", "", cell)
