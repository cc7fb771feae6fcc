"""What labels say of a system's lists. Counts are kept per sentence, so a bootstrap only reweights them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pipeline.nbest import NBestList
from pipeline.report.rating.labels import GOOD, LABELS, item_id
from pipeline.scoring.base import Column
from pipeline.text.wording import really_different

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
    """For each of the systems' lists of one sentence, the two sides of each column's ratio: [lists, columns, 2].

    Where raters disagree, each counts equally. A figure about whole lists waits until all the systems' are labelled.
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
