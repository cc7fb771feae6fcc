"""The API's `options`: config keys without Hydra. Each one is obeyed, or refused with the reason."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.config.resolver import by_name, composed
from pipeline.config.schema import Settings, parse_settings
from pipeline.config.tuned import Tuned
from pipeline.errors import InputError
from pipeline.files.paths import user_path
from pipeline.models.folder import preset_for
from pipeline.runs.description import unused_keys, view
from pipeline.scoring.base import Metric
from pipeline.settings.base import flatten

Options = Mapping[str, Any]

_COMMAND_LINE_ONLY = {
    "The API takes its text as arguments": (
        "domain.train",
        "domain.valid",
        "domain.test",
        "domain.max_test",
        "split",
        "input",
        "input_format",
        "input_column",
        "skip_bad_lines",
    ),
    "Call Translator.explain": ("explain",),
    "Give it as an argument": ("method",),
    "The API returns lists and writes no run": (
        "stage",
        "dry_run",
        "output",
        "output_dir",
        "output_format",
        "mlflow",
        "sweep",
        "report",
        "rate",
        "labels",
        "score",
        "task",
    ),
    "The API computes no metrics": ("metric", "metrics.sizes", *(f"metrics.{name}" for name in Metric.shipped())),
}
_NOT_READ = (
    "experiment",
    "data_dir",
    "mirror",
    "verify_downloads",
    "serve.",
    "runtime.shards",
    "runtime.cpu_partition",
)


def given_values(options: Options | None, method: str) -> dict[str, Any]:
    """The options under flat keys, with the values of a `tuned` file beneath them."""
    given = flatten(dict(options or {}))
    for reason, sections in _COMMAND_LINE_ONLY.items():
        for key in (key for key, value in given.items() if value and {key, key.split(".")[0]} & set(sections)):
            raise InputError(f"the option {key} is for the command line. {reason}.")
    return (Tuned.read(user_path(given["tuned"])).values_for(method, given) if given.get("tuned") else {}) | given


def settings_for(model: str | Path, languages: Sequence[str | None], method: str, given: Options) -> Settings:
    """The settings for a method preset with the given values. `model` is a folder, a hub id or "demo"."""
    preset = preset_for(model)
    values: dict[str, Any] = {} if preset == "demo" else {"model.path": str(model)}
    values |= {"domain.source_lang": languages[0], "domain.target_lang": languages[1]}
    values["cache_dir"] = os.environ.get("PKNN_CACHE_DIR") or _users_cache()
    return parse_settings(composed(method, values | dict(given), preset), is_new_text=True)


def _users_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "perturbed-knn-mt")


def without_effect(options: Options | None, runs: Iterable[Settings]) -> list[str]:
    """The options that change nothing in any of these runs."""
    keys = list(flatten(dict(options or {})))
    return unused_keys(keys, runs) + [key for key in keys if key.startswith(_NOT_READ)]


def refuse_changes(settings: Settings, given: Options, fixed: Options, reason: str) -> None:
    """Refuse a given setting whose value is not the one in `fixed`, which can no longer change."""
    wanted = view(settings.described(), None, labels=True) | {"device": settings.device}
    for key in by_name(given).keys() & fixed.keys() & wanted.keys():
        if wanted[key] != fixed[key]:
            raise InputError(f"the option {key}={wanted[key]} cannot take effect: it is {fixed[key]} {reason}.")
