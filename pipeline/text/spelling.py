"""Telling when two texts are one, spelt in two ways."""

import unicodedata

import regex

# Apostrophes and quotation marks of any shape, Romanian's cedilla for its comma, and French's ligature.
_VARIANTS = str.maketrans("’‘‚ʼ´`“”„«»şţŞŢ‐‑", "''''''" + '"""""' + "șțȘȚ--") | {ord("œ"): "oe", ord("Œ"): "Oe"}
_NO_LETTER = regex.compile(r"[^\p{L}\p{M}\p{N}]+")


def spelling_key(text: str) -> str:
    """The same for texts that differ only in typography, such as an apostrophe's shape or a space."""
    return "".join(unicodedata.normalize("NFC", text).translate(_VARIANTS).split())


def letters_key(text: str) -> str:
    """The same for texts that differ only in case, punctuation and spaces. One with no letter or digit is its own."""
    return _NO_LETTER.sub("", unicodedata.normalize("NFKC", text).casefold()) or text.strip()
