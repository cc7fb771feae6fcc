"""The plain form of a text."""

import re
import unicodedata


def clean(text: str) -> str:
    """The text with composed accents, and no white space or byte-order mark at the ends."""
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").strip())


def one_line(text: str) -> str:
    """The cleaned text, with a space for each line break."""
    return clean(re.sub(r"(?<!\s)[^\S\r\n]*+[\r\n]\s*+", " ", text) if "\n" in text or "\r" in text else text)
