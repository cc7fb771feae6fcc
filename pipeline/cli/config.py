"""Between Hydra's config and the settings. No DictConfig goes further in."""

import sys
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigNode, ConfigStore
from omegaconf import DictConfig, OmegaConf
from pydantic_core import to_jsonable_python

from pipeline.cli.arguments import for_hydra
from pipeline.cli.config_errors import CONFIG_ERRORS, config_message
from pipeline.cli.slurm_requests import SlurmSettings
from pipeline.config.published_runs import published_methods
from pipeline.config.resolver import GROUPS, corrections
from pipeline.config.schema import Settings, parse_settings
from pipeline.credentials import through_environment
from pipeline.decoding.knn import times_auto
from pipeline.errors import InputError
from pipeline.files.paths import CONF
from pipeline.runs.external import language_of_references
from pipeline.settings.base import flatten, nest
from pipeline.settings.inputs import SCORED
from pipeline.settings.presets import find_presets, read_preset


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


def _if_auto(temperature: Any, yes: str, no: str, *, _root_: DictConfig) -> str:
    return yes if times_auto(temperature) or _root_.model.format == "hf" else no


def _register_settings() -> None:
    """Give Hydra every key with its default."""
    names = {
        read_preset(group, name).values[f"{group}._target_"]: name
        for group, kind in GROUPS.items()
        for name in kind.shipped()
    }
    OmegaConf.register_new_resolver("name_of", lambda target: names.get(target, target), replace=True)
    OmegaConf.register_new_resolver("if_auto", _if_auto, replace=True)
    OmegaConf.register_new_resolver("published_methods", published_methods, replace=True)
    defaults = {entry.key: to_jsonable_python(entry.value) for entry in Settings.declared()}
    store = ConfigStore.instance()
    store.store("settings", nest(defaults | {f"{group}.name": "${name_of:${._target_}}" for group in GROUPS}))
    store.store("slurm_settings", SlurmSettings, group="hydra/launcher")
    _share(store.repo)


def forget_fairseqs_schema() -> None:
    """Importing fairseq registers a schema named "config", which Hydra would then impose on ours."""
    ConfigStore.instance().repo.pop("config.yaml", None)
    _share(ConfigStore.instance().repo)  # its many other schemas would be copied for every job


def keep_credentials_out(config: DictConfig) -> None:
    """Put variables in place of those that a user's files hold. A launcher stores each job's config."""
    raw = cast(dict[str, Any], OmegaConf.to_container(config))
    for key, value in flatten(raw).items():
        if isinstance(value, str) and (hidden := through_environment(value)) != value:
            OmegaConf.update(config, key, hidden)


def _typed_keys(hydra: DictConfig) -> list[str]:
    """The keys that the command or the sweep's grid sets."""
    return [override.partition("=")[0].lstrip("+") for override in hydra.overrides.task]


def resolve(config: DictConfig, hydra: DictConfig) -> tuple[Settings, dict[str, Any]]:
    """The settings, and the same as plain data."""
    tree = _as_data(config)
    nest(_corrections(tree, hydra), tree)
    return parse_settings(tree).changed("task", given=tuple(_typed_keys(hydra))), tree


def settings_from(overrides: list[str]) -> Settings:
    """The settings of `run.py` with these arguments, for a script that takes the same keys."""
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            config = compose("config", for_hydra(overrides), return_hydra_config=True)
            return resolve(config, config.hydra)[0]
    except CONFIG_ERRORS as error:
        raise InputError(config_message(error)) from error


def changes_by_resolving(config: DictConfig, hydra: DictConfig) -> dict[str, Any]:
    """The values in which a run would differ from the config that Hydra has stacked."""
    tree = _as_data(config)
    stacked = flatten(tree)
    return {key: value for key, value in _corrections(tree, hydra).items() if stacked.get(key, ...) != value}


def _corrections(tree: dict[str, Any], hydra: DictConfig) -> dict[str, Any]:
    sources = (source.path for source in hydra.runtime.config_sources if source.schema == "file")
    folders = [Path(source).absolute() for source in sources]
    # Users' classes are found here. These come last, so that no file of theirs replaces an installed module.
    searched = (str(folder) for folder in (*folders, Path(hydra.runtime.cwd)) if folder != CONF)
    sys.path += [folder for folder in searched if folder not in sys.path]
    if tree.get("task", {}).get("repeats"):
        return {}  # its values have been corrected once
    choices = dict(reversed(list(hydra.runtime.choices.items())))  # Hydra lists the last file first
    values = corrections(tree, find_presets(choices, folders), _typed_keys(hydra))
    is_default = choices.get("domain") == SCORED and "domain.target_lang" not in _typed_keys(hydra)
    if (is_default or not tree["domain"]["target_lang"]) and (language := language_of_references(tree)):
        values["domain.target_lang"] = language
    return values


def _as_data(config: DictConfig) -> dict[str, Any]:
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    OmegaConf.copy_cache(config, ours)  # or ${now:...} would name another folder
    return cast(dict[str, Any], OmegaConf.to_container(ours, resolve=True, throw_on_missing=True))


_register_settings()
