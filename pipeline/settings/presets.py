"""Reading the YAML files of presets without Hydra, to know which of them says what."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pipeline.errors import InputError
from pipeline.files.paths import CONF
from pipeline.settings.base import flatten


class Preset(NamedTuple):
    """The file that `GROUP=NAME` chooses."""

    group: str
    values: dict[str, Any]
    """Under their full keys."""
    choices: dict[str, Any]
    """The presets of other groups that it chooses."""
    is_shipped: bool


def read_preset(group: str, name: str) -> Preset:
    """A shipped preset, or an error that lists them."""
    names = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
    if name not in names:
        raise InputError(f"there is no {group}={name}. Choose from: {', '.join(names)}.")
    return _read(group, name, [CONF])[-1]


def find_presets(choices: Mapping[str, Any], folders: Sequence[Path]) -> list[Preset]:
    """The chosen presets that are files in these folders, and those that they extend."""
    chosen = ((group, name) for group, name in choices.items() if isinstance(name, str))
    return [
        preset for group, name in chosen if not group.startswith("hydra/") for preset in _read(group, name, folders)
    ]


def _read(group: str, name: str, folders: Sequence[Path]) -> list[Preset]:
    paths = [folder / group / f"{name.removesuffix('.yaml')}.yaml" for folder in folders]
    if (path := next(filter(Path.is_file, paths), None)) is None:
        return []
    text = path.read_text(encoding="utf-8")
    content, extended, choices = yaml.safe_load(text) or {}, list[Preset](), dict[str, Any]()
    for entry in content.pop("defaults", None) or ():
        if isinstance(entry, dict):
            choices |= {key.rpartition("/")[2]: option for key, option in entry.items()}
        elif entry not in ("_self_", name):
            extended += _read(group, entry, folders)
    is_global = re.search(r"^# *@package +_global_", text, re.MULTILINE)
    values = flatten(content, "" if is_global else f"{group}.")
    return [*extended, Preset(group, values, choices, path.is_relative_to(CONF))]
