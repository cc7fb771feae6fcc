"""Telling when two texts are one translation, spelt in two ways."""

import unicodedata

# Apostrophes and quotation marks of any shape, Romanian's cedilla for its comma, and French's ligature.
_VARIANTS = str.maketrans("’‘‚ʼ´`“”„«»şţŞŢ‐‑", "''''''" + '"""""' + "șțȘȚ--") | {ord("œ"): "oe", ord("Œ"): "Oe"}


def spelling_key(text: str) -> str:
    """The same for texts that differ only in typography, such as an apostrophe's shape or a space."""
    return "".join(unicodedata.normalize("NFC", text).translate(_VARIANTS).split())
