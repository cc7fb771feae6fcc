"""Other projects' published runs, which `+sweep=verify` repeats."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from pipeline.errors import InputError


@dataclass(frozen=True)
class PublishedRun:
    """Its inputs, its settings under our keys, and its results."""

    source: str
    inputs: dict[str, str]
    """By key, how the presets' paths of its model and corpora end."""
    sentences: int
    settings: dict[str, Any]
    bleu: dict[str, float]
    """By the name of our method."""
    tolerance: dict[str, float]
    keys: int | None = None
    """The size of its datastore."""


@functools.cache
def published_runs() -> dict[str, PublishedRun]:
    """By the name of the domain."""
    entries = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return {domain: PublishedRun(**entry) for domain, entry in entries.items()}


def published_run(domain: str) -> PublishedRun:
    """The one for this domain, or an error that lists those that have one."""
    if domain not in published_runs():
        raise InputError(
            f"+sweep=verify knows no published result for the domain {domain}. "
            f"Use it with +experiment=NAME, for one of {', '.join(published_runs())}."
        )
    return published_runs()[domain]


def published_methods(domain: str) -> str:
    """The methods to run, as a sweep's values. An unknown domain is refused later, when its jobs are made."""
    return ",".join(published_runs()[domain].bleu) if domain in published_runs() else "baseline,knn"
