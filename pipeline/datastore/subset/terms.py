"""The terms by which source sentences are compared. They need no dictionary, so they serve any language."""

import functools
import hashlib
import itertools
import sys
import unicodedata

import regex

_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}ー"
_WORD = regex.compile(rf"[\w--[{_UNSPACED}]]+|\S", regex.VERSION1)
_PIECE = 5  # characters


def terms(text: str) -> set[str]:
    """Words, pairs of adjacent words, and both ends of long words, which inflections and compounds share.

    A punctuation mark counts as a word. So does each character of a script that is written without spaces.
    """
    words = _WORD.findall(unicodedata.normalize("NFKC", text).casefold())
    long = [word for word in words if len(word) >= _PIECE]
    return {
        *words,
        *map("+".join, itertools.pairwise(words)),
        *(f"{word[:_PIECE]}-" for word in long),
        *(f"-{word[-_PIECE:]}" for word in long),
    }


def whole_text_term(text: str) -> str:
    """A term that only this very text has."""
    return "=" + hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


@functools.lru_cache(1 << 13)
def indexed_terms(text: str) -> frozenset[str]:
    """All that the text index holds for a source."""
    return frozenset(map(sys.intern, [*terms(text), whole_text_term(text)]))
