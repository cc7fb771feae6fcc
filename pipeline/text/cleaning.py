"""The plain form of a text."""

import re
import unicodedata

from pipeline.errors import InputError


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
