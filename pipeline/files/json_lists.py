"""N-best lists as other tools write them in JSON: arrays of candidates, or mbrs's object for each candidate."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.files.nbest_file import LONGEST_LIST
from pipeline.files.reading import UNICODE, Encoding, read_lines, read_text, with_whole_characters
from pipeline.files.storage import JsonDecoder
from pipeline.nbest import Candidate, NBestList

_START = re.compile(r'\s*(\[\s*)*(\{\s*"|\[\s*"(\\.|[^"\\])*"\s*(,\s*"|\]\s*([],]|$)))', re.MULTILINE)
_PYTHON_LIST = re.compile(r"""\s*\[+\s*(['"]).*\1\s*\]+,?\s*""")
_TEXT_KEYS = ("text", "sentence", "translation", "translation_text", "generated_text")
_LIST_KEYS = ("candidates", "hypotheses", "translations")
_SCORE_KEYS = ("score", "expected_score")
_SPACE = re.compile(r"\s*")

Placed = tuple[str, Any]
"""Where a value is, for messages, and the value."""


def is_json(path: Path, start: str) -> bool:
    """Whether a file of lists that starts so is JSON. A plain one may well start with "[Applause]"."""
    if not _START.match(start) and _PYTHON_LIST.fullmatch(start.lstrip().partition("\n")[0]):
        raise InputError(f"{path} holds lists as Python prints them. Write each with json.dumps instead.")
    return path.suffix in (".json", ".jsonl") or bool(_START.match(start))


def is_ours(path: Path, encoding: Encoding) -> bool:
    """Whether its first line is one of `nbest.jsonl`."""
    try:
        first = next(filter(str.strip, read_lines(path, encoding, LONGEST_LIST)), "")
        candidates = JsonDecoder().decode(first)["candidates"]
        return all(isinstance(entry, dict) and "text" in entry for entry in candidates)
    except (ValueError, KeyError, TypeError):
        return False


def read_json_lists(path: Path, sentences: int, encoding: Encoding) -> list[NBestList]:
    """The lists for so many sentences, from values one after another or in one array."""
    if not (values := list(_values(path, read_text(path, encoding)))):
        raise InputError(f"{path} holds no N-best lists. Check the path.")
    whole = values[0][1]
    if len(values) == 1 and isinstance(whole, list) and whole:
        if not all(map(_is_candidate, whole)) or _has_rank(whole[0]):
            values = [(f"{path}, item {number}", item) for number, item in enumerate(whole, 1)]
        elif not len(whole) % sentences:  # equally many for each sentence, as transformers' generate returns them
            size = len(whole) // sentences
            values = [(str(path), whole[start : start + size]) for start in range(0, len(whole), size)]
    if _has_rank(values[0][1]):
        values = _grouped_by_rank(values)
    return [_list_of(place, value, number) for number, (place, value) in enumerate(values)]


def _values(path: Path, text: str) -> Iterator[Placed]:
    decoder, end, line = JsonDecoder(strict=False), 0, 1
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", end, start)
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            at = line if path.suffix == ".jsonl" else error.lineno  # an unfinished line shows only in the next
            raise InputError(f"{path}, line {at} is not JSON ({error.msg}). Correct it, or write it again.") from error
        with_whole_characters(text[start:end], f"{path}, line {line}", UNICODE)
        yield f"{path}, line {line}", value
        line += text.count("\n", start, end)


def _first_of(value: Any, keys: tuple[str, ...]) -> Any:
    return next((value[key] for key in keys if key in value), None) if isinstance(value, dict) else None


def _is_candidate(value: Any) -> bool:
    return isinstance(value, str) or (
        isinstance(_first_of(value, _TEXT_KEYS), str) and not _first_of(value, _LIST_KEYS)
    )


def _has_rank(value: Any) -> bool:
    return isinstance(value, dict) and "rank" in value


def _grouped_by_rank(values: list[Placed]) -> list[Placed]:
    groups: list[Placed] = []
    for place, value in values:
        rank = value["rank"] if _has_rank(value) else None
        if rank == 0:
            groups.append((place, []))
        if not groups or rank != len(groups[-1][1]):
            raise InputError(f"{place}: the rank is {rank}. Each list's ranks must count up from 0.")
        groups[-1][1].append(value)
    return groups


def _list_of(place: str, value: Any, number: int) -> NBestList:
    entries = value if isinstance(value, list) else _first_of(value, _LIST_KEYS)
    if not (isinstance(entries, list) and entries and all(map(_is_candidate, entries))):
        raise InputError(f'{place}: expected a list of candidates, as in ["first", "second"]. Write [""] for none.')
    if (stated := _first_of(value, ("id",))) not in (None, number, str(number)):
        raise InputError(f"{place}: the id is {stated!r}, but it should be {number}. Give the lists in order, from 0.")
    source = _first_of(value, ("source", "src"))
    return NBestList(source if isinstance(source, str) else "", list(map(_candidate, entries)))


def _candidate(entry: str | dict[str, Any]) -> Candidate:
    score = _first_of(entry, _SCORE_KEYS)
    is_number = isinstance(score, int | float) and math.isfinite(score)
    return Candidate(entry if isinstance(entry, str) else _first_of(entry, _TEXT_KEYS), score if is_number else None)
