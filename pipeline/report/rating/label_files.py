"""Files of labelled candidates, against which a judge is measured."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.errors import InputError
from pipeline.files.reading import Encoding, read_json_lines
from pipeline.report.rating.filled_sheet import read_sheet
from pipeline.report.rating.labels import GOOD
from pipeline.text.cleaning import one_line

_FORMS = '{"source": "...", "candidates": [{"text": "...", "label": "good"}]}'


class Labelled(NamedTuple):
    """One rating of one candidate. Any label but `good` is a kind of error."""

    source: str
    candidate: str
    label: str


def read_labelled(path: Path, encoding: Encoding) -> Iterator[Labelled]:
    """From a filled sheet, or from JSON lines."""
    if path.suffix.lower() not in (".jsonl", ".ndjson", ".json") or not path.is_file():
        for row in read_sheet(path, encoding):
            if row.label and not row.source:
                raise InputError(f"{row.place} has no source. A judge needs the columns source and candidate.")
            if row.label:
                yield Labelled(row.source, row.candidate, row.label)
        return
    for line, record in read_json_lines(path, encoding):
        try:
            source = one_line(record["source"])
            rated = [
                (one_line(text), label.strip().casefold()) for text, label in _ratings(record) if label is not None
            ]
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise InputError(f"{path}, line {line}: expected {_FORMS}") from error
        yield from (Labelled(source, text, label) for text, label in rated if label)


def _ratings(record: dict[str, Any]) -> list[tuple[str, str | None]]:
    if "labels" in record:
        return list(record["labels"].items())
    if "candidates" in record:
        return [(entry["text"], _label(entry)) for entry in record["candidates"]]
    return [(record["candidate"], _label(record))]


def _label(entry: dict[str, Any]) -> str | None:
    """The one that it states, or else the worst of its errors as MQM counts them."""
    if "label" in entry:
        return entry["label"]
    major, minor = float(entry["major"]), float(entry["minor"])
    if not math.isfinite(major + minor):
        raise ValueError("a count of errors is no number")
    return "major" if major else "minor" if minor else GOOD
