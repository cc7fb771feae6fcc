"""Between Hydra's config and the settings. No DictConfig goes further in."""

import sys
from pathlib import Path
from typing import Any, cast

from hydra.core.config_store import ConfigNode, ConfigStore
from omegaconf import DictConfig, OmegaConf
from pydantic_core import to_jsonable_python

from pipeline.files.paths import CONF, user_path
from pipeline.settings.base import nest
from pipeline.settings.components import read_preset
from pipeline.settings.tuned import Tuned
from pipeline.stages.settings import Settings, parse_settings


class _SharedNode(ConfigNode):
    """Hydra copies its whole store for each look at a group, a hundred times in `--help`. Loading copies anyway."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "_SharedNode":
        return self


def _share(group: dict[str, Any]) -> None:
    for name, entry in group.items():
        if isinstance(entry, dict):
            _share(entry)
        else:
            group[name] = _SharedNode(**vars(entry))


def _register_settings() -> None:
    """Give Hydra every key with its default."""
    declared = list(Settings.declared())
    groups = [entry.key.removesuffix("._target_") for entry in declared if entry.key.endswith("._target_")]
    names = {
        read_preset(group, path.stem)["_target_"]: path.stem
        for group in groups
        for path in (CONF / group).glob("*.yaml")
    }
    OmegaConf.register_new_resolver("name_of", lambda target: names.get(target, target), replace=True)
    defaults = {entry.key: None if entry.null_in_config else to_jsonable_python(entry.value) for entry in declared}
    store = ConfigStore.instance()
    store.store("settings", nest(defaults | {f"{group}.name": "${name_of:${._target_}}" for group in groups}))
    _share(store.repo)


def forget_fairseqs_schema() -> None:
    """Importing fairseq registers a schema named "config", which Hydra would then impose on ours."""
    ConfigStore.instance().repo.pop("config.yaml", None)
    _share(ConfigStore.instance().repo)  # its many other schemas would be copied for every job


def typed_keys(hydra: DictConfig) -> list[str]:
    """The keys that the command or the sweep's grid sets."""
    return [override.partition("=")[0].lstrip("+") for override in hydra.overrides.task]


def resolve(config: DictConfig, hydra: DictConfig) -> tuple[Settings, dict[str, Any]]:
    """The settings, and the same as plain data. Tuned values replace presets', but not the command's."""
    folders = [source.path for source in hydra.runtime.config_sources if source.schema == "file"]
    # Users' classes are found here. These come last, so that no file of theirs replaces an installed module.
    sys.path += [folder for folder in (*folders, hydra.runtime.cwd) if folder not in sys.path and Path(folder) != CONF]
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    OmegaConf.copy_cache(config, own)  # or ${now:...} would name another folder
    tree = cast(dict[str, Any], OmegaConf.to_container(own, resolve=True, throw_on_missing=True))
    if tree["tuned"]:
        nest(Tuned.read(user_path(tree["tuned"])).values_for(tree["method"], typed_keys(hydra)), tree)
    return parse_settings(tree), tree


_register_settings()
