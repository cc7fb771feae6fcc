"""Matching runs by their descriptions: which are one system, what sets two apart, and which is another's base.

A run has two bases: the baseline, whose lists MergedBLEU adds to its own, and plain kNN-MT, which DEQ compares it with.
"""

import json
from collections.abc import Sequence
from typing import Any

from pipeline.runs.description import Parameters, Parts, flattened, is_fingerprint
from pipeline.runs.records import RunRecord
from pipeline.translation.method import Method

ROLES = {"merged_bleu": "baseline", "deq": "knn"}
"""For each metric that needs a base, which one."""
_SCORED_LISTS = {"baseline": "score.baseline._contents", "knn": "score.knn_mt._contents"}
_ADDITIONS = {*Method.fields_with("diversifies"), *Method.fields_with("refines")} - {"seed"}
_MMR_TERMS = ("select.terms", "select.similarity", "select.symmetric", "select.keeps_first")
_PLAIN = {
    entry.key: entry.value
    for entry in Method().described()
    if entry.key.partition(".")[0] in _ADDITIONS or entry.key in ("search.name", "knn.uniquify")
} | {"retrieval.matches": 0.0}


def same_system(one: RunRecord, other: RunRecord) -> bool:
    """Whether two runs made their lists alike, but for the seed, and disagree on no setting of a metric."""
    ours, theirs = merged_description([one]), merged_description([other])
    conflicts = any(differences(ours.pop("scores", {}), theirs.pop("scores", {})))
    return one.method == other.method and ours == theirs and not conflicts


def merged_description(group: list[RunRecord]) -> Parts:
    """The runs' descriptions as one, without the seed and the test set."""
    parts: Parts = {}
    for step, part in (item for record in group for item in record.description.items() if item[0] != "sentences"):
        parts.setdefault(step, {}).update({key: value for key, value in part.items() if key != "seed"})
    if "metrics.pll_model" in parts.get("scores", {}):  # a run that measured every list does not say so
        parts["scores"].setdefault("metrics.pll_sentences", None)
    return parts


def lists_parameters(description: Parts) -> Parameters:
    """The settings that say how the lists were made: all but those of the test set and of the metrics."""
    return flattened({step: part for step, part in description.items() if step not in ("sentences", "scores")})


def differences(ours: Parameters, theirs: Parameters) -> list[str]:
    """The keys that both have with different values. A fingerprint is left out if a setting explains it."""
    keys = [key for key, value in ours.items() if theirs.get(key, value) != value]
    if "select.name" in keys:  # which stands for its preset's terms
        keys = [key for key in keys if key not in _MMR_TERMS]
    settings = [key for key in keys if not is_fingerprint(key)]

    def is_explained(key: str) -> bool:
        return bool(settings) if key.endswith("._contents") else f"{key.rpartition('.')[0]}.name" in settings

    return [key for key in keys if key in settings or not is_explained(key)]


def brief(key: str, value: Any, digits: int = 12) -> str:
    """A setting's value as a label shows it."""
    if isinstance(value, str):
        return value[:6] if is_fingerprint(key) else value.rpartition(".")[2] if key.endswith(".name") else value
    if isinstance(value, list):
        return ",".join(map(str, value))
    return f"{float(f'{value:.{digits}g}'):.12g}" if isinstance(value, float) else json.dumps(value)


def deq_base(record: RunRecord) -> str:
    """The base of the DEQ in a run's own `metrics.json`, in words."""
    parameters = flattened(record.bases["knn"]["description"]) if "knn" in record.bases else record.parameters
    if path := parameters.get("score.knn_mt"):
        return f"the lists in {path}"
    keys = ("retrieval.name", "knn.k", "knn.weight", "knn.temperature")
    stated = (f"{key.removesuffix('.name')}={parameters[key]}" for key in keys if key in parameters)
    return f"plain kNN-MT with {' '.join(stated)}"


def distance(ours: Parameters, theirs: Parameters) -> int:
    """The number of settings and inputs that both have, with different values."""
    keys = (key for key in ours.keys() & theirs.keys() if key != "seed" and not key.endswith("._version"))
    return sum(_stated(ours[key]) != _stated(theirs[key]) for key in keys)


def _stated(value: object) -> object:
    """False and null both mean that a switch is off."""
    return None if value is False else value


class Bases:
    """The runs that can be others' baseline or plain kNN-MT."""

    def __init__(self, records: Sequence[RunRecord]) -> None:
        self.records = records
        self.plain: dict[str, list[tuple[RunRecord, Parameters]]] = {role: [] for role in ROLES.values()}
        for record in records:
            if role := role_of(record):
                self.plain[role].append((record, lists_parameters(record.description)))

    def of(self, record: RunRecord, role: str) -> RunRecord | None:
        """The run that is this one's `baseline` or `knn`. It must match exactly, so that a run has only one DEQ."""
        if record.parameters.get("score.nbest"):
            return self._of_scored_lists(record, role)
        wanted = _wanted(record, role)
        return next((other for other, parameters in self.plain[role] if not distance(wanted, parameters)), None)

    def _of_scored_lists(self, record: RunRecord, role: str) -> RunRecord | None:
        """Other systems' lists say nothing of how they were made, so they are known by their contents, or by name."""
        if contents := record.parameters.get(_SCORED_LISTS[role]):
            found = [other for other in self.records if other.parameters.get("score.nbest._contents") == contents]
            return found[0] if found else None
        named = [other for other in self.records if other.method == role == "knn"]
        return named[0] if len(named) == 1 else None


def with_missing_baselines(records: Sequence[RunRecord]) -> list[RunRecord]:
    """The runs, with their baseline runs added in front. One that a user has also run by itself is not added."""
    bases, added = Bases(records), {}
    for record in records:
        for role in record.bases:
            if not bases.of(record, role):
                baseline = record.companion(role)
                added[repr(lists_parameters(baseline.description))] = baseline
    return [*added.values(), *records]


def _wanted(record: RunRecord, role: str) -> Parameters:
    """The settings that the run's base must have."""
    if role in record.bases:
        return lists_parameters(record.bases[role]["description"])
    return record.parameters | _PLAIN | {"knn.enabled": role == "knn"}


def role_of(record: RunRecord) -> str | None:
    """`baseline` or `knn`, if the run is plain beam search without or with the neighbours."""
    parameters = lists_parameters(record.description)
    added = (key for key in parameters if key in _PLAIN or key.partition(".")[0] in _ADDITIONS)
    is_bare = all(is_fingerprint(key) or (parameters[key] or None) == (_PLAIN.get(key) or None) for key in added)
    if not (is_bare and "knn.enabled" in parameters):
        return None
    return "knn" if parameters["knn.enabled"] else "baseline"
