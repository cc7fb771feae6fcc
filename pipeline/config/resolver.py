"""From presets and given values to one config, in the same way for the command line and the API.

Each of these replaces those before it: the defaults, the components' files, the method's, the experiment's, the
sweep's, a `tuned.yaml`, and the given values. Hydra, or else `composed`, stacks the files. `corrections` has the
rules that a stack cannot express.
"""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pydantic_core import to_jsonable_python

from pipeline.config.published_runs import published_run
from pipeline.config.tuned import Tuned
from pipeline.datastore.indexes.base import Index
from pipeline.decoding.knn import Knn
from pipeline.errors import InputError
from pipeline.files.paths import user_path
from pipeline.scoring.base import Metric
from pipeline.settings.base import as_list, flatten, nest
from pipeline.settings.components import Component, shared_settings
from pipeline.settings.presets import Preset, read_preset
from pipeline.translation.method import COMPONENTS

GROUPS: dict[str, type[Component]] = COMPONENTS | {"index": Index}
"""The groups of which a run has one component."""
_NAMED_GROUPS = ("check", "reranker")  # of which it may have several


def composed(method: str, given: Mapping[str, Any], model: str | None = None) -> dict[str, Any]:
    """The config for callers without Hydra. A group's own key chooses its preset, as in {"select": "mmr"}."""
    recipe, values = read_preset("method", method), by_name(given)
    presets = [read_preset("model", model)] if model else []
    for group, option in (recipe.choices | {key: given[key] for key in given.keys() & GROUPS}).items():
        if isinstance(option, str) and option in GROUPS[group].shipped():
            presets.append(read_preset(group, option))
        elif option is not None and group == "select":  # a user's class, which has no file to switch it on
            values = {"select.enabled": True} | values
    for group in values.keys() & _NAMED_GROUPS:
        for option in as_list(values.pop(group)):
            if isinstance(option, type):
                values[f"{group}.{option.__name__}._target_"] = option
            else:
                presets.append(read_preset(group, option))
    tree: dict[str, Any] = {}
    for layer in (*(preset.values for preset in (*presets, recipe)), values):
        nest(layer, tree)
    return nest(corrections(tree, [*presets, recipe], values), tree)


def by_name(given: Mapping[str, Any]) -> dict[str, Any]:
    """The values, with "search" as "search.name" and so on."""
    return {f"{key}.name" if key in GROUPS else key: value for key, value in given.items()}


def corrections(tree: dict[str, Any], presets: Sequence[Preset], given: Collection[str]) -> dict[str, Any]:
    """The values that must replace those of a stacked config. None has a key that the user has `given`."""
    values, sweep = _recipes_values(presets), tree.get("sweep", {})
    if tree.get("model", {}).get("format") == "hf" and not _has_users_temperature(tree, presets):
        values["knn.temperature"] = "auto"  # our numbers suit the keys of fairseq's models
    if sweep.get("rule") or sweep.get("verify"):
        values |= _needless_metrics(tree, presets)
    if sweep.get("verify"):
        values |= published_run(tree["domain"]["name"]).settings
    tuned = Tuned.read(user_path(tree["tuned"])).values_for(tree["method"], given) if tree.get("tuned") else {}
    stacked = flatten(tree) | values | tuned
    for group, kind in GROUPS.items():
        values |= _users_defaults(group, kind, stacked, presets)
    return {key: value for key, value in values.items() if key not in given} | tuned


def _recipes_values(presets: Sequence[Preset]) -> dict[str, Any]:
    """A shipped experiment's values are for the paper's methods. A method with a k of its own keeps it."""
    recipe, experiment, others = dict[str, Any](), set[str](), set[str]()
    for preset in presets:
        if preset.group == "method":
            recipe |= preset.values
        elif preset.group == "experiment" and preset.is_shipped:
            experiment.update(preset.values)
        elif preset.group != "model":  # whose file comes before the method's
            others.update(preset.values)
    return {key: value for key, value in recipe.items() if key in experiment - others and "${" not in str(value)}


def _has_users_temperature(tree: dict[str, Any], presets: Sequence[Preset]) -> bool:
    """Whether a preset of the user's sets it, or it has a value that neither the default nor our presets give."""
    setting, default = [preset for preset in presets if "knn.temperature" in preset.values], Knn().temperature
    ours = [default, *(preset.values["knn.temperature"] for preset in setting)]
    return not all(preset.is_shipped for preset in setting) or flatten(tree).get("knn.temperature", default) not in ours


def _needless_metrics(tree: dict[str, Any], presets: Sequence[Preset]) -> dict[str, bool]:
    """A rule or a verdict needs only BLEU and DP. Other metrics stay on where the sweep's file or table names them."""
    keys_of = {name: set(metric.columns) for name, metric in Metric.shipped().items()}
    keys_of["companions"] = {"merged_bleu", "deq"}
    shown = {key.partition("_ref2")[0] for key in as_list(tree.get("report", {}).get("columns"))}
    chosen = {key for preset in presets if preset.group == "sweep" for key in preset.values}
    needless = (f"metrics.{name}" for name, keys in keys_of.items() if keys.isdisjoint(shown))
    return {key: False for key in needless if key not in chosen}


def _users_defaults(
    group: str, kind: type[Component], stacked: dict[str, Any], presets: Sequence[Preset]
) -> dict[str, Any]:
    """A field that a user's class declares is not set by our defaults and files, even if one of ours has its name."""
    chosen = kind
    with contextlib.suppress(InputError):  # which building it will raise
        chosen = kind.chosen(stacked.get(f"{group}.name"), stacked.get(f"{group}._target_"), f"{group}.")
    shipped, values = shared_settings(kind).model_fields, {}
    for field in chosen.users_fields() & shipped.keys():
        key, declared = f"{group}.{field}", chosen.model_fields[field]
        ours = [shipped[field].default, *(p.values[key] for p in presets if p.is_shipped and key in p.values)]
        theirs = [preset.values[key] for preset in presets if not preset.is_shipped and key in preset.values]
        if not declared.is_required():
            theirs.insert(0, to_jsonable_python(declared.get_default(call_default_factory=True)))
        if theirs and key in stacked and stacked[key] in ours and "${" not in str(theirs[-1]):
            values[key] = theirs[-1]
    return values
