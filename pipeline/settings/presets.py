"""Presets: the YAML files that `GROUP=NAME` chooses."""

import functools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import yaml

from pipeline.errors import InputError
from pipeline.files.paths import CONF
from pipeline.settings.base import Values, flatten


class Preset(NamedTuple):
    """What one file says."""

    group: str
    values: dict[str, Any]
    """Under their full keys."""
    is_shipped: bool = False
    choices: dict[str, Any] = {}
    """The presets of other groups that it chooses."""

    @classmethod
    def shipped(cls, group: str, name: str, values: dict[str, Any], choices: dict[str, Any]) -> "Preset":
        """One of ours. That of a component also states its name, since several may share a class."""
        return cls(group, values | ({f"{group}.name": name} if f"{group}._target_" in values else {}), True, choices)


def stacked_values(presets: Iterable[Preset]) -> Values:
    """Their values together, where a later one's replaces an earlier one's."""
    return {key: value for preset in presets for key, value in preset.values.items()}


@functools.cache
def preset_names(group: str) -> list[str]:
    """Those of a group's shipped presets."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


@functools.cache
def read_preset(group: str, name: str) -> Preset:
    """A shipped preset, or an error that lists them."""
    if name not in preset_names(group):
        raise InputError(f"there is no {group}={name}. Choose from: {', '.join(preset_names(group))}.")
    text = (CONF / group / f"{name}.yaml").read_text(encoding="utf-8")
    content, values, choices = yaml.safe_load(text) or {}, dict[str, Any](), dict[str, Any]()
    for entry in content.pop("defaults", ()):
        if isinstance(entry, dict):
            choices |= {key.rpartition("/")[2]: option for key, option in entry.items()}
        elif entry != "_self_":  # a preset of the same group, which it extends
            values |= read_preset(group, entry).values
    is_global = re.search(r"^# *@package +_global_", text, re.MULTILINE)
    return Preset.shipped(group, name, values | flatten(content, "" if is_global else f"{group}."), choices)
