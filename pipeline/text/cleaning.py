"""A text's normal forms: cleaned, on one line, as a key that ignores spelling, and as a spreadsheet's cell."""

import re
import unicodedata

import regex

from pipeline.errors import InputError

# Apostrophes and quotation marks of any shape, Romanian's cedilla for its comma, and French's ligature.
_VARIANTS = str.maketrans("’‘‚ʼ´`“”„«»şţŞŢ‐‑", "''''''" + '"""""' + "șțȘȚ--") | {ord("œ"): "oe", ord("Œ"): "Oe"}
_NO_LETTER = regex.compile(r"[^\p{L}\p{M}\p{N}]+")

_LIKE_A_FORMULA = r"(?='*\s*[=+@-])"


def check_unicode(text: str, name: str) -> None:
    """Refuse half of a UTF-16 pair, which Python's strings and JSON can hold, but no tokeniser or file."""
    if half := re.search("[\ud800-\udfff]", text):
        raise InputError(f"{name} has the lone surrogate U+{ord(half[0]):04X}. Check how it was cut or decoded.")


def clean(text: str) -> str:
    """The text with composed accents, and no white space or byte-order mark at the ends."""
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").strip())


def one_line(text: str) -> str:
    """The cleaned text, with a space for each line break."""
    return clean(re.sub(r"(?<!\s)[^\S\r\n]*+[\r\n]\s*+", " ", text) if "\n" in text or "\r" in text else text)


def spelling_key(text: str) -> str:
    """A key that ignores typography, such as an apostrophe's shape or a space."""
    return "".join(unicodedata.normalize("NFC", text).translate(_VARIANTS).split())


def letters_key(text: str) -> str:
    """A key that ignores case, punctuation and spaces. A text with no letter or digit is its own key."""
    return _NO_LETTER.sub("", unicodedata.normalize("NFKC", text).casefold()) or text.strip()


def as_text_cell(text: str) -> str:
    """The text for a CSV, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return re.sub(f"^{_LIKE_A_FORMULA}", "'", text)


def from_text_cell(cell: str) -> str:
    """The reverse of `as_text_cell`."""
    return re.sub(f"^'{_LIKE_A_FORMULA}", "", cell)
