"""What sets two runs apart, and how a label says so."""

import json
from typing import Any

from pipeline.runs.description import Parameters, Parts, flattened, is_fingerprint
from pipeline.runs.records import RunRecord


def same_system(one: RunRecord, other: RunRecord) -> bool:
    """Whether two runs made their lists alike, but for the seed, and disagree on no setting of a metric."""
    ours, theirs = merged_description([one]), merged_description([other])
    conflicts = any(differences(ours.pop("scores", {}), theirs.pop("scores", {})))
    return one.method == other.method and ours == theirs and not conflicts


def merged_description(group: list[RunRecord]) -> Parts:
    """Without the seed, and the sentences, which all runs of a comparison share."""
    parts: Parts = {}
    for step, part in (item for record in group for item in record.description.items() if item[0] != "sentences"):
        parts.setdefault(step, {}).update({key: value for key, value in part.items() if key != "seed"})
    return parts


def lists_parameters(description: Parts) -> Parameters:
    """What says how the lists were made, whichever sentences they are for and however they were scored."""
    return flattened({step: part for step, part in description.items() if step not in ("sentences", "scores")})


def differences(ours: Parameters, theirs: Parameters) -> list[str]:
    """The keys that both have with different values. A fingerprint is left out if a setting explains it."""
    keys = [key for key, value in ours.items() if theirs.get(key, value) != value]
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
