"""Between Hydra and the resolver. No DictConfig goes further in."""

import contextlib
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast
from unittest import mock

import yaml
from hydra import compose, initialize_config_dir
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.core.config_store import ConfigNode, ConfigStore
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.cli.arguments import for_hydra
from pipeline.cli.slurm_requests import SlurmSettings
from pipeline.config.published_runs import published_methods
from pipeline.config.resolver import NAMED_GROUPS, default_values, resolve
from pipeline.config.schema import GROUPS, Settings, parse_settings
from pipeline.credentials import through_environment
from pipeline.decoding.combiners.base import times_auto
from pipeline.errors import InputError
from pipeline.files.paths import CONF
from pipeline.runs.external import language_of_references
from pipeline.settings.base import Values, flatten, nest, unknown_key
from pipeline.settings.inputs import SCORED
from pipeline.settings.presets import Preset, preset_names, stacked_values

CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError)
_SCHEMA = "settings"


class ResolvingLoader(ConfigLoaderImpl):
    """Hydra's loader, which hands the files that it reads to the resolver. Jobs and `--cfg` get the result."""

    def load_configuration(
        self, config_name: str | None, overrides: list[str], run_mode: RunMode, *others: Any, **options: Any
    ) -> DictConfig:
        self._presets: list[Preset] = []
        try:
            stacked = super().load_configuration(config_name, overrides, run_mode, *others, **options)
        except ValueError as error:
            if not str(error).startswith("Config group override"):  # as for `select=null`
                raise
            raise InputError(f"{error}. Name a preset, as in select=mmr.") from error
        try:
            return self._resolved(stacked)
        except InputError:
            if run_mode == RunMode.RUN:
                raise
            return stacked  # a sweep's own config lacks what its jobs vary, and each of those is checked
        finally:
            self._presets = []  # a launcher stores its loader, and a user's file may hold a password

    def _load_single_config(self, default: Any, repo: Any) -> ConfigResult:
        loaded = super()._load_single_config(default, repo)
        if default.config_path != _SCHEMA:
            is_shipped = Path(loaded.path.removeprefix("file://")) == CONF
            group, _, name = default.config_path.removesuffix(".yaml").rpartition("/")
            values = _values(loaded.config)
            self._presets.append(Preset.shipped(group, name, values, {}) if is_shipped else Preset(group, values))
        return loaded

    def _resolved(self, stacked: DictConfig) -> DictConfig:
        hydra = stacked.hydra
        folders = [Path(source.path).absolute() for source in hydra.runtime.config_sources if source.schema == "file"]
        folders = [folder for folder in folders if folder != CONF]
        # Users' classes are found here. These come last, so that no file of theirs replaces an installed module.
        sys.path += [str(folder) for folder in (*folders, hydra.runtime.cwd) if str(folder) not in sys.path]

        def interpolate(value: Any) -> Any:
            is_plain = "${" not in str(value)
            return value if is_plain else OmegaConf.to_object(OmegaConf.create([value], parent=stacked))[0]  # type: ignore[index]

        presets, given = self._layers(_typed_keys(hydra), _values(stacked))
        values = resolve(presets, given, folders, interpolate)
        has_language = values["domain.target_lang"] and hydra.runtime.choices.get("domain") != SCORED
        if not (has_language or given.get("domain.target_lang")):
            files = {key: interpolate(values[key]) for key in ("score.references", "domain.encoding")}
            values["domain.target_lang"] = language_of_references(nest(files)) or values["domain.target_lang"]

        layers = [given, *(preset.values for preset in presets)]
        for key, value in values.items():  # a tuned value or a class's default is final
            values[key] = value if any(layer.get(key) is value for layer in layers) else literal(value)
        config = OmegaConf.create(nest(values))
        config.hydra = hydra
        OmegaConf.set_struct(config, True)
        OmegaConf.copy_cache(stacked, config)
        return config

    def _layers(self, typed: Sequence[str], stated: Values) -> tuple[list[Preset], Values]:
        """The presets, and the values that the command gives. To type `search=dbs` is to give the class."""
        kept = {*stated, *(f"{group}.name" for group in GROUPS)}  # the command may have deleted others, as by `~key`
        presets = [p._replace(values={k: v for k, v in p.values.items() if k in kept}) for p in self._presets]
        of_presets = default_values() | stacked_values(presets)
        given = {key: value for key, value in stated.items() if key in typed or of_presets.get(key, ...) != value}
        for group in GROUPS.keys() & typed:
            choice = (f"{group}.name", f"{group}._target_")
            for preset in (preset for preset in reversed(presets) if preset.group == group):
                if given.keys().isdisjoint(choice):
                    given |= {key: preset.values[key] for key in choice if key in preset.values}
        return presets, given


@contextlib.contextmanager
def resolving() -> Iterator[None]:
    """The first Hydra that starts in here has our loader. Hydra offers no other way to choose one."""

    def loader(**options: Any) -> ResolvingLoader:
        patch.stop()  # fairseq, or a user's class, may start a Hydra of its own
        return ResolvingLoader(**options)

    patch = mock.patch("hydra._internal.hydra.ConfigLoaderImpl", loader)
    patch.start()
    try:
        yield
    finally:
        patch.stop()


def settings_of(config: DictConfig, hydra: DictConfig) -> tuple[Settings, dict[str, Any]]:
    """A job's settings, and the same as plain data."""
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    OmegaConf.copy_cache(config, ours)  # or ${now:...} would name another folder
    tree = cast(dict[str, Any], OmegaConf.to_container(ours, resolve=True))
    return parse_settings(tree).changed("task", given=_typed_keys(hydra)), tree


def settings_from(overrides: list[str]) -> Settings:
    """The settings of `run.py` with these arguments, for a script that takes the same keys."""
    try:
        with resolving(), initialize_config_dir(str(CONF), version_base="1.3"):
            config = compose("config", for_hydra(overrides), return_hydra_config=True)
            return settings_of(config, config.hydra)[0]
    except CONFIG_ERRORS as error:
        raise InputError(config_message(error)) from error


def literal(value: Any) -> Any:
    """The value as OmegaConf must get it if any `${` in it is text, as it may be in a prompt or a path."""
    if isinstance(value, dict):
        return {key: literal(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(literal, value))
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def keep_credentials_out(config: DictConfig) -> None:
    """Put variables in place of those that a user's files hold. A launcher stores each job's config."""
    raw = cast(dict[str, Any], OmegaConf.to_container(config))
    for key, value in flatten(raw).items():
        if isinstance(value, str) and (hidden := through_environment(value)) != value:
            OmegaConf.update(config, key, hidden)


def config_message(error: Exception) -> str:
    """What one of `CONFIG_ERRORS` means for the user."""
    message = str(error).split("\nConfig search path:")[0].strip()
    if override := re.match(r"Could not override '([^']+)'", message):
        key = override[1]
        if (CONF / key).is_dir():
            return f"{key} is added with a plus sign: +{key}=NAME."
        return str(unknown_key(key, (entry.key for entry in Settings.declared())))
    if (option := re.search(r"Could not find '(.+)/([^/']+)'", message)) and (names := preset_names(option[1])):
        return f"there is no {option[1]}={option[2]}. Choose from: {', '.join(names)}. Or add --config-dir."
    if message.startswith("Ambiguous value"):
        return f"{message.splitlines()[0]}. Add -m to sweep over the values."
    if "override_grammar" in message or "See https://hydra.cc" in message:
        return f"cannot parse an argument ({message.splitlines()[0]}). Write key=value."
    return message


def forget_fairseqs_schema() -> None:
    """Importing fairseq registers a schema named "config", which Hydra would then impose on ours."""
    ConfigStore.instance().repo.pop("config.yaml", None)
    _share(ConfigStore.instance().repo)  # its many other schemas would be copied for every job


def _values(config: Any) -> Values:
    """Ours among a config's values, with their interpolations still in them."""
    tree = {key: OmegaConf.to_container(node) if OmegaConf.is_config(node) else node
            for key, node in config.items_ex(resolve=False) if key not in ("hydra", "defaults")}  # fmt: skip
    return {key: value for key, value in flatten(tree).items() if value != "???" and not (key in GROUPS and not value)}


def _typed_keys(hydra: DictConfig) -> tuple[str, ...]:
    """The keys that the command or the sweep's grid sets."""
    overrides = cast(list[str], OmegaConf.to_container(hydra.overrides.task))
    return tuple(override.partition("=")[0].lstrip("+") for override in overrides)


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
    """Tell Hydra the keys. A component's node takes any, since only the resolver knows its class."""
    OmegaConf.register_new_resolver("if_auto", _if_auto, replace=True)
    OmegaConf.register_new_resolver("twice", lambda number: 2 * number, replace=True)
    OmegaConf.register_new_resolver("published_methods", published_methods, replace=True)
    schema = OmegaConf.create(nest(default_values()))
    for group in (*GROUPS, *NAMED_GROUPS):
        schema[group] = {}
        OmegaConf.set_struct(schema[group], False)
    store = ConfigStore.instance()
    store.store(_SCHEMA, schema)
    store.store("slurm_settings", SlurmSettings, group="hydra/launcher")
    _share(store.repo)


_register_settings()
