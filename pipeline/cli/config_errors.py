"""Hydra's errors, as messages for users."""

import re

import yaml
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from pipeline.config.schema import Settings
from pipeline.files.paths import CONF
from pipeline.settings.base import unknown_key

CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError)


def config_message(error: Exception) -> str:
    """What one of `CONFIG_ERRORS` means for the user."""
    message = str(error).split("\nConfig search path:")[0].strip()
    if override := re.match(r"Could not override '([^']+)'", message):
        key = override[1]
        if (CONF / key).is_dir():
            return f"{key} is added with a plus sign: +{key}=NAME."
        return str(unknown_key(key, (entry.key for entry in Settings.declared())))
    if option := re.search(r"Could not find '(.+)/([^/']+)'", message):
        names = sorted(path.stem for path in (CONF / option[1]).glob("*.yaml"))
        if names:
            return f"there is no {option[1]}={option[2]}. Choose from: {', '.join(names)}. Or add --config-dir."
    if message.startswith("Ambiguous value"):
        return f"{message.splitlines()[0]}. Add -m to sweep over the values."
    if "override_grammar" in message or "See https://hydra.cc" in message:
        return f"cannot parse an argument ({message.splitlines()[0]}). Write key=value."
    return message
