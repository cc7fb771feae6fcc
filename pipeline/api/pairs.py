"""The sentence pairs that the API is given: a corpus file, or pairs of texts."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from pathlib import Path

from pipeline.corpus.readers import read_pairs
from pipeline.corpus.texts import Pair
from pipeline.errors import InputError
from pipeline.settings.inputs import Domain
from pipeline.text.cleaning import check_unicode, one_line

Pairs = str | Path | Iterable[Sequence[str]]
"""A corpus file, or (source, target) pairs."""


def is_file(given: Pairs) -> bool:
    """Whether the pairs are given as a file's name."""
    return isinstance(given, str | os.PathLike)


def pairs_in(given: Pairs, domain: Domain) -> Iterator[Pair]:
    """The pairs as a datastore holds them: cleaned, on one line, and without further references."""
    if isinstance(given, str | os.PathLike):
        reading = {"source_lang": domain.spellings[0], "target_lang": domain.spellings[1]}
        given = read_pairs(given, columns=domain.columns, encoding=domain.encoding, **reading)
    for number, pair in enumerate(given, 1):
        sides = list(pair)[:2] if isinstance(pair, Iterable) and not isinstance(pair, str | Mapping | Set) else []
        if len(sides) < 2 or not all(isinstance(side, str) for side in sides):
            raise InputError(f"item {number} is not a pair of texts. Give a file, or a list of (source, target).")
        check_unicode("".join(sides), f"item {number}")
        yield one_line(sides[0]), one_line(sides[1])
