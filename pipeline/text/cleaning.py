"""The plain form of a text."""

import re
import unicodedata


def clean(text: str) -> str:
    """Composed accents, and no white space or byte-order mark at the ends."""
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").strip())


def one_line(text: str) -> str:
    """Cleaned, with a space for each line break."""
    return clean(re.sub(r"\s*[\r\n]\s*", " ", text) if "\n" in text or "\r" in text else text)
