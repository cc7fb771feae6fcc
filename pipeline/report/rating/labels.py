"""Raters' labels: what they mean, what they say of a list, and `ratings.json`, which keeps them with a run."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.files.storage import check_format, read_json, write_json
from pipeline.nbest import NBestList
from pipeline.runs.records import RunRecord
from pipeline.scoring.base import Scores
from pipeline.scoring.metrics import Column
from pipeline.text.cleaning import one_line
from pipeline.text.wording import really_different

FORMAT, RATINGS = 2, "ratings.json"
GOOD = "good"
LABELS = {
    GOOD: "It says what the source says, in correct language. At most punctuation, spacing or a capital needs mending. "
    "Plain style, another register and any fitting synonym are fine.",
    "language": "The meaning is right, but a word is misspelt, invented or needlessly untranslated, or the grammar or "
    "the idiom is wrong.",
    "meaning": "Something is added, lost or changed, a term or a number is wrong, or it is nonsense or a copy of the "
    "source. This label wins if both kinds of error occur.",
}
ITEM_ID = re.compile(r"c[0-9a-f]{12}")  # which no spreadsheet takes for a number or a date
Sheets = Mapping[str, Mapping[str, str | None]]
"""By a sheet's name and a candidate's id, its label. None is a row that is still empty."""

COLUMNS = {
    "good": Column("Good", 1, "The percentage of candidates that a translator could use as they are.", "highest"),
    "language": Column("Language", 1, "Those with the right meaning, but an error of language.", "lowest"),
    "meaning": Column("Meaning", 1, "Those with an error of meaning.", "lowest"),
    "good_at_1": Column("Rank 1 good", 1, "The percentage of lists whose first candidate is good.", "highest"),
    "good_at_n": Column("Any good", 1, "The percentage of lists that have a good candidate.", "highest"),
    "really_differ": Column(
        "Really differ", 2, "A list's good candidates that differ in a quarter of their words.", "highest"
    ),
    "list_length": Column("Length", 1, "The candidates in a list."),
}


def item_id(source: str, candidate: str) -> str:
    """Names a candidate by its texts alone. So it gives away no system, and a label holds for any run that has it."""
    texts = json.dumps([one_line(source), one_line(candidate)])
    return f"c{hashlib.sha256(texts.encode()).hexdigest()[:12]}"


def merged_sheets(parts: Iterable[Sheets]) -> Sheets:
    """Sheets, put together again from parts of them."""
    sheets: dict[str, dict[str, str | None]] = {}
    for name, labels in (sheet for part in parts for sheet in part.items()):
        sheets.setdefault(name, {}).update(labels)
    return sheets


def labels_by_item(sheets: Sheets) -> dict[str, list[str]]:
    """Each candidate that is on any sheet, with all the labels that it has."""
    found: dict[str, list[str]] = {}
    for sheet in sheets.values():
        for item, label in sheet.items():
            found.setdefault(item, []).extend([label] if label else [])
    return found


def items_of(nbest: NBestList) -> list[str]:
    """Its candidates' ids."""
    return [item_id(nbest.source, text) for text in nbest.texts]


def counts(lists: Sequence[NBestList], labels: Mapping[str, list[str]]) -> np.ndarray:
    """Each column's numerator and denominator, for the systems' lists of one sentence: [lists, columns, 2].

    Where raters disagree, each counts equally. A column about whole lists counts only if all these lists are labelled.
    """
    given = [[labels[item] for item in items_of(nbest)] for nbest in lists]
    is_whole, has_firsts = all(map(all, given)), all(of_list[0] for of_list in given)
    found = []
    for nbest, of_list in zip(lists, given, strict=True):
        labelled = [of_candidate for of_candidate in of_list if of_candidate]
        ratios = {label: (100 * sum(_share(label, c) for c in labelled), float(len(labelled))) for label in LABELS}
        ratios["list_length"] = len(of_list), 1
        if has_firsts:
            ratios["good_at_1"] = 100 * _share(GOOD, of_list[0]), 1
        if is_whole:
            different = [len(really_different(texts)) for texts in _good_by_rater(nbest.texts, of_list)]
            ratios["good_at_n"] = 100 * sum(map(bool, different)) / len(different), 1
            ratios["really_differ"] = sum(different) / len(different), 1
        found.append([ratios.get(key, (0, 0)) for key in COLUMNS])
    return np.array(found, dtype=float)


def _share(label: str, given: list[str]) -> float:
    return given.count(label) / len(given)


def _good_by_rater(texts: Sequence[str], given: Sequence[list[str]]) -> list[list[str]]:
    """The good texts by each candidate's first label, then by its second if it has one, and so on."""
    return [
        [text for text, labels in zip(texts, given, strict=True) if labels[rater % len(labels)] == GOOD]
        for rater in range(max(map(len, given)))
    ]


def agreement(one: Mapping[str, str | None], other: Mapping[str, str | None]) -> tuple[int, float, float | None]:
    """Of the candidates that two sheets both label: how many, the percentage of equal labels, and Cohen's kappa."""
    pairs = np.array([(label, other[item]) for item, label in one.items() if label and other.get(item)])
    if not len(pairs):
        return 0, 0.0, None
    observed = float(np.mean(pairs[:, 0] == pairs[:, 1]))
    by_chance = sum(float((pairs == label).mean(0).prod()) for label in LABELS)
    return len(pairs), 100 * observed, (observed - by_chance) / (1 - by_chance) if by_chance < 1 else None


@dataclass(frozen=True)
class RatingRecord:
    """The content of `ratings.json`. A later run in the folder keeps it, as its labels hold for the same texts."""

    run: str
    """The uid of the run that `metrics` belong to."""
    sheets: Sheets
    metrics: Scores
    read: float = 0.0
    """When the sheets were read, which version 1 did not say."""

    def write(self, record: RunRecord) -> None:
        """Write it into the run's folder."""
        write_json(record.folder / RATINGS, {"format": FORMAT, **dataclasses.asdict(self)})

    @classmethod
    def of(cls, record: RunRecord) -> "RatingRecord | None":
        """The run's ratings, if it has any."""
        if not (path := record.folder / RATINGS).exists():
            return None
        try:
            fields = read_json(path)
            check_format(fields.pop("format", None), FORMAT, path)
            return cls(**fields)
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged. Move it away, and read the sheets again (stage=rate).") from error


def stored_sheets(records: Iterable[RunRecord]) -> Sheets:
    """The sheets that were last read for any of these runs. Labels of different readings are never mixed."""
    ratings = list(filter(None, map(RatingRecord.of, records)))
    latest = max((rating.read for rating in ratings), default=0)
    return merged_sheets(rating.sheets for rating in ratings if rating.read == latest)
