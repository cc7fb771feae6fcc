"""Which of a row's settings were tuned, and on what."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from pipeline.report.matching import lists_parameters
from pipeline.report.names import symbol
from pipeline.runs.records import TUNED, RunRecord

KNN_KEYS = ("knn.k", "knn.weight", "knn.temperature")
_TUNERS = {"race": "by a race", "grid": "by grid search", "optuna": "by Optuna"}
_NONE, _MOST_LISTED = "Not tuned", 3

Rows = Mapping[str, Sequence[RunRecord]]
"""The runs of each row, by its label."""


def tuned_keys(records: Iterable[RunRecord]) -> list[str]:
    """The tuned settings that made these runs' lists. A baseline run also has its parent's origins, which did not."""
    keys = []
    for run in records:
        tuned = {key for key, origin in (run.origins or {}).items() if origin == TUNED}
        if winners := run.config["task"].get("winners"):  # which also hold the values that their grids left fixed
            tuned &= {key for winner in winners for key in winner["keys"]}
        keys += [key for key in lists_parameters(run.description) if key in tuned]
    return list(dict.fromkeys(keys))


def tuning_columns(records: Sequence[RunRecord]) -> dict[str, str | None]:
    """`tuned` and `tuned_on`, for a CSV."""
    return {"tuned": ",".join(tuned_keys(records)) or None, "tuned_on": "; ".join(_provenance(records)) or None}


def on_tuning(test_sets: Mapping[str, Rows], names: Mapping[str, str]) -> list[str]:
    """What was tuned for each row of these test sets, and on what."""
    found: dict[str, dict[str, list[str]]] = {}
    for test_set, rows in test_sets.items():
        for label, records in rows.items():
            found.setdefault(_extent(records), {}).setdefault(names.get(label, label), []).append(test_set)
    if found.keys() == {_NONE}:
        return ["No row uses tuned values."]
    notes = {extent: _listed(rows, list(test_sets)) for extent, rows in found.items()}
    largest = max(found, key=lambda extent: len(found[extent]), default="")
    if len(found) == 1 or len(found.get(largest, ())) > _MOST_LISTED:
        del notes[largest]
        notes[largest] = f"all {'other ' * bool(notes)}rows"  # which must come last
    records = [record for rows in test_sets.values() for runs in rows.values() for record in runs]
    sentences = [f"{extent}: {rows}." for extent, rows in notes.items()]
    sentences += [f"Tuning chose {words}." for words in _provenance(records)]
    return [" ".join(sentences)] if sentences else []


def _extent(records: Sequence[RunRecord]) -> str:
    if keys := tuned_keys(records):
        return f"Only {_symbols(keys)} tuned" if set(keys) <= set(KNN_KEYS) else "Tuned"
    is_known = all(record.origins is not None and not record.parameters.get("score.nbest") for record in records)
    return _NONE if is_known else "Tuning not recorded"


def _listed(rows: Mapping[str, list[str]], test_sets: list[str]) -> str:
    """As in "baseline, dbs; knn on law test"."""
    by_place: dict[str, list[str]] = {}
    for row, places in rows.items():
        by_place.setdefault("" if places == test_sets else f" on {', '.join(places)}", []).append(row)
    return "; ".join(", ".join(named) + place for place, named in by_place.items())


def _provenance(records: Sequence[RunRecord]) -> list[str]:
    """As in "k, λ on the validation sentences of law (2,000), it (2,000) with wmt19 by a race"."""
    corpora: dict[tuple[str, str], dict[str, None]] = {}
    for record in records:
        for key in tuned_keys([record]):
            winners = record.config["task"].get("winners") or ()
            corpus, how = _where(next((winner for winner in reversed(winners) if key in winner["keys"]), {}))
            corpora.setdefault((key, how), {})[corpus] = None
    keys: dict[str, list[str]] = {}
    for (key, how), names in corpora.items():
        keys.setdefault(f"on the validation sentences of {', '.join(sorted(names))}{how}", []).append(key)
    return [f"{_symbols(group)} {words}" for words, group in keys.items()]


def _where(winner: Mapping[str, Any]) -> tuple[str, str]:
    corpus = winner.get("corpus") or "an unrecorded corpus"
    corpus += f" ({count:,})" if (count := winner.get("sentences")) else ""
    model = f" with the model {PurePath(path).name}" if (path := winner.get("model")) else ""
    return corpus, model + (f" {_TUNERS[tuner]}" if (tuner := winner.get("tuner")) else "")


def _symbols(keys: Iterable[str]) -> str:
    return ", ".join(map(symbol, keys))
