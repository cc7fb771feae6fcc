"""The one resolver: from presets and given values to a whole config.

On the command line Hydra finds the presets, and in Python `config_for` does. Later layers replace earlier ones:

1. the defaults, which for a component are those of its own class;
2. the presets, in their order;
3. what a sweep implies: the metrics that tuning skips, or a published run's settings;
4. a `tuned.yaml`;
5. the values that the user gives.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic_core import to_jsonable_python

from pipeline.config.published_runs import published_run
from pipeline.config.schema import GROUPS, Settings
from pipeline.config.tuned import Tuned
from pipeline.errors import InputError
from pipeline.files.paths import user_path
from pipeline.scoring.metrics import Metric
from pipeline.settings.base import as_list, nest
from pipeline.settings.components import Component, target_of
from pipeline.settings.presets import Preset, preset_names, read_preset

Values = dict[str, Any]
"""Settings under their full keys, as in {"knn.k": 8}."""
NAMED_GROUPS = ("check", "metric", "reranker")
"""The groups of which a run may have several components, each under its name."""


def resolve(
    presets: Sequence[Preset],
    given: Mapping[str, Any],
    folders: Sequence[Path] = (),
    interpolate: Callable[[Any], Any] = lambda value: value,
) -> Values:
    """The config. A group's own key chooses its component, as `GROUP.name` does.

    `folders` hold the user's presets. `interpolate` works out a value such as `${domain.name}`.
    """
    given = by_name(given)
    stacked = default_values() | _stacked(presets) | given

    def value_of(key: str) -> Any:
        return interpolate(stacked[key])

    tuned = Tuned.read(user_path(path)).values_for(value_of("method"), given) if (path := value_of("tuned")) else {}
    layers = [*presets, Preset("", _implied_by_sweep(presets, value_of)), Preset("", tuned), Preset("", given)]
    values, chosen = default_values() | {"task.tuned": list(tuned)}, dict[str, Any]()
    classes = dict[str, type[Component]]()
    for group, kind in GROUPS.items():
        name, classes[group], layers = _choose(kind, layers, interpolate)
        chosen |= {f"{group}.name": name, f"{group}._target_": target_of(classes[group])}
        values |= chosen | {f"{group}.{field}": value for field, value in classes[group].defaults().items()}

    # Our presets were written for our classes, and our temperatures for the keys of fairseq's models.
    not_from_ours = {
        f"{group}.{field}" for group, chosen_class in classes.items() for field in chosen_class.users_fields()
    }
    if value_of("model.format") == "hf":
        values["knn.temperature"] = "auto"
        not_from_ours.add("knn.temperature")
    # Our experiments' values are for the paper's methods, so a method with a k of its own keeps it.
    of_method = {key for preset in presets if preset.group == "method" for key in preset.values}
    for layer in layers:
        skipped = not_from_ours | (of_method if layer.group == "experiment" else set()) if layer.is_shipped else ()
        values |= {key: value for key, value in layer.values.items() if key not in skipped}
    return {key: value for key, value in values.items() if not _is_anothers(key, classes, folders)} | chosen


def by_name(given: Mapping[str, Any]) -> Values:
    """The values, with "search" as "search.name" and so on."""
    return {f"{key}.name" if key in GROUPS else key: value for key, value in given.items()}


def config_for(method: str | Preset, given: Mapping[str, Any], beneath: Sequence[Preset] = ()) -> dict[str, Any]:
    """Without Hydra: the config of a method, as a tree. The keys `check` and `reranker` take presets or classes."""
    recipe, values = read_preset("method", method) if isinstance(method, str) else method, dict(given)
    chosen = (read_preset(group, name) for group, names in recipe.choices.items() for name in as_list(names))
    presets = [*beneath, *chosen, recipe]
    for group in NAMED_GROUPS:
        for option in as_list(values.pop(group, None) or None):
            if isinstance(option, type):
                values[f"{group}.{option.__name__}._target_"] = option
            else:
                presets.append(read_preset(group, option))
    return nest(resolve(presets, values))


@functools.cache
def default_values() -> Values:
    """Those of the settings that every run has, whichever its components are."""
    declared = (entry for entry in Settings.declared() if entry.key.partition(".")[0] not in GROUPS)
    return {entry.key: to_jsonable_python(entry.value) for entry in declared}


def _stacked(presets: Sequence[Preset]) -> Values:
    return {key: value for preset in presets for key, value in preset.values.items()}


def _choose(
    kind: type[Component], layers: list[Preset], interpolate: Callable[[Any], Any]
) -> tuple[str, type[Component], list[Preset]]:
    """The name and the class that the last layer to choose one gives, and the layers with that name's preset."""
    group = kind.conf_group
    name_key, target_key = f"{group}.name", f"{group}._target_"
    last = next((layer for layer in reversed(layers) if {name_key, target_key} & layer.values.keys()), Preset("", {}))
    name, target = (interpolate(last.values.get(key)) for key in (name_key, target_key))
    chosen = kind.chosen(name, target, f"{group}.", Settings.default_class(group))
    is_preset = name in preset_names(group)
    is_there = is_preset and any(layer.group == group and layer.values.get(name_key) == name for layer in layers)
    if name_key in last.values and not is_there and (is_preset or not (name or target)):  # null chooses no preset
        others = [layer for layer in layers if layer.group != group]
        layers = [read_preset(group, name), *others] if is_preset else others
    if (name or target) and "enabled" in chosen.model_fields:  # to choose a selector is to switch it on
        layers = [Preset(group, {f"{group}.enabled": True}), *layers]
    return name if is_preset else chosen.name, chosen, layers


def _implied_by_sweep(presets: Sequence[Preset], value_of: Callable[[str], Any]) -> Values:
    """A rule or a verdict needs only BLEU and DP. Other metrics stay on where the sweep's file or table names them."""
    if not (value_of("sweep.rule") or value_of("sweep.verify")):
        return {}
    columns = {name: set(metric.columns) for name, metric in Metric.shipped().items()}
    columns["companions"] = {"merged_bleu", "deq"}
    shown = {key.partition("_ref2")[0] for key in as_list(value_of("report.columns"))}
    named = _stacked([preset for preset in presets if preset.group == "sweep"])
    needless = (f"metrics.{name}" for name, keys in columns.items() if keys.isdisjoint(shown))
    values: Values = {key: False for key in needless if key not in named}
    return values | (published_run(value_of("domain.name")).settings if value_of("sweep.verify") else {})


def _is_anothers(key: str, classes: Mapping[str, type[Component]], folders: Sequence[Path]) -> bool:
    """Whether the chosen component lacks this key, and another has it. A sweep sets `perturbation.h` for all jobs.

    A key that no component has stays in the config, and is refused with the other mistakes.
    """
    group, field, *_ = [*key.split("."), ""]
    if group not in classes or field in classes[group].model_fields:
        return False
    return any(field in other.model_fields for other in _classes_of(GROUPS[group], folders))


def _classes_of(kind: type[Component], folders: Sequence[Path]) -> Iterator[type[Component]]:
    """Those of the shipped presets, and then of the user's."""
    yield from kind.shipped().values()
    for path in sorted(path for folder in folders for path in folder.glob(f"{kind.conf_group}/*.yaml")):
        with contextlib.suppress(InputError, yaml.YAMLError, KeyError, TypeError):  # which choosing it would report
            yield kind.chosen(None, yaml.safe_load(path.read_bytes())["_target_"], "")
