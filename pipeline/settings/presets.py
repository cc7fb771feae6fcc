"""The presets in conf/, for the Python API. Those that it uses need none of Hydra's features."""

from typing import Any

import yaml

from pipeline.errors import InputError
from pipeline.files import CONF
from pipeline.settings.base import assign, flatten

_GLOBAL = "# @package _global_"


def compose(**groups: str) -> dict[str, Any]:
    tree = yaml.safe_load((CONF / "config.yaml").read_text(encoding="utf-8"))
    del tree["defaults"], tree["hydra"]
    for group, name in groups.items():
        _merge(tree, group, name)
    return tree


def _merge(tree: dict[str, Any], group: str, name: str) -> None:
    options = {path.stem: path for path in (CONF / group).glob("*.yaml")}
    if name not in options:
        raise InputError(f"there is no {group}={name}. Choose from: {', '.join(sorted(options))}.")
    text = options[name].read_text(encoding="utf-8")
    preset = yaml.safe_load(text)
    for default in preset.pop("defaults", []):
        ((other, option),) = default.items()
        _merge(tree, other.removeprefix("override /"), option)
    for key, value in flatten(preset, "" if text.startswith(_GLOBAL) else f"{group}.").items():
        assign(tree, key, value)
