"""`tuned.yaml`: the winners of tuning, each under the model and the corpus that it was chosen for."""

import functools
from collections.abc import Callable, Collection
from pathlib import Path, PurePath
from typing import Any, Self

import yaml

from pipeline.config.migrations import current_values
from pipeline.config.sections import Provenance
from pipeline.errors import InputError, first_line
from pipeline.files.reading import read_text
from pipeline.files.storage import check_format
from pipeline.settings.base import Section, Values, as_list
from pipeline.settings.presets import preset_names, read_preset
from pipeline.translation.method import COMPONENTS, Method

FORMAT, FILE = 2, "tuned.yaml"
LABELS = (
    *(f"model.{key}" for key in ("path", "checkpoint", "prompt", "ensemble", "precision")),
    *(f"domain.{key}" for key in ("name", "source_lang", "target_lang", "train", "valid")),
)
"""The keys that tell a file's systems apart."""
DEFINING = ("search", "perturbation", "select", "knn.enabled", "knn.uniquify", "examples")
"""Methods that differ in one of these never share a winner."""

ValueOf = Callable[[str], Any]
"""From a config's key to its value, which is None if it has no such key."""


def components_of(value_of: ValueOf) -> Values:
    """What a config's method has in place of plain kNN-MT's components."""
    found = {}
    for group in COMPONENTS:
        name = value_of(f"{group}.name")
        if name not in (None, Method.model_fields[group].default.name) and group != "select":
            found[group] = name
    found |= {"select": value_of("select.name")} if value_of("select.enabled") else {}
    found |= {"knn.enabled": False} if value_of("knn.enabled") is False else {}
    return found | {key: True for key in ("knn.uniquify", "examples") if value_of(key)}


def labels_of(value_of: ValueOf) -> Values:
    """Those of a config's model and corpus."""
    return {key: value_of(key) for key in LABELS}


class TunedMethod(Provenance):
    """One method's winner."""

    method: str
    components: dict[str, Any] | None = None
    """None if an early release chose it, and only its method's name is known."""
    shared: bool = False
    """Whether it is plain kNN-MT's, which holds for every method."""
    values: dict[str, Any]

    def suits(self, method: str, components: Values) -> bool:
        """Whether it holds for a method. One that adds a guard, say, takes the values of the one without."""
        if self.components is None:
            return self.method == method
        if not self.components.items() <= components.items():
            return False
        # Two of our presets with the same components are one method. A user's may have values of its own.
        is_comparable = method == self.method or {method, self.method} <= set(preset_names("method"))
        is_same = all(self.components.get(key) == components.get(key) for key in DEFINING)
        return self.shared or (is_comparable and is_same)


class TunedSystem(Section):
    """The winners for one model on one corpus. An early release's file has one system, with no labels."""

    labels: dict[str, Any] = {}
    contents: dict[str, str] = {}
    """The hashes by which a run knows them, wherever their files have moved."""
    winners: tuple[TunedMethod, ...] = ()

    @property
    def names(self) -> dict[str, str]:
        """Short ones of its `model` and its `corpus`."""
        corpus = self.labels.get("domain.name") or self.labels.get("domain.train", "")
        return {"model": PurePath(self.labels.get("model.path") or "").name, "corpus": str(corpus)}

    def agreement(self, labels: Values) -> int:
        """How many of its labels are among these."""
        return sum(as_list(value) == as_list(labels.get(key)) for key, value in self.labels.items())

    def values_for(self, value_of: ValueOf, given: Collection[str]) -> tuple[Values, list[Provenance]]:
        """Its values for a config's method, and where they were chosen.

        They leave out a key that the user has given, and all of a component in whose place the user has chosen one.
        """
        method, components = value_of("method"), components_of(value_of)
        suiting = [winner for winner in self.winners if winner.suits(method, components)]
        # Plain kNN-MT's k is for searching all keys, so it must not replace one that a recipe has of its own.
        recipe = read_preset("method", method).values if method in preset_names("method") else {}
        groups = {key.removesuffix(".name").removesuffix("._target_") for key in given}
        origins: dict[str, TunedMethod] = {}
        for winner in sorted(suiting, key=lambda winner: (not winner.shared, len(winner.components or ()))):
            kept = {*given, *["knn.k"] * (winner.shared and "knn.k" in recipe)}
            replaced = {group for group in groups if f"{group}.name" in winner.values}
            origins |= {key: winner for key in winner.values if key not in kept and key.split(".")[0] not in replaced}
        provenances = []
        for winner in (winner for winner in suiting if winner in origins.values()):
            keys = tuple(key for key in winner.keys or winner.values if origins.get(key) is winner)
            facts = winner.model_dump(include=set(Provenance.model_fields))
            provenances.append(Provenance.model_validate(facts | {"keys": keys, "contents": self.contents}))
        return {key: winner.values[key] for key, winner in origins.items()}, provenances

    def with_winner(self, winner: TunedMethod) -> Self:
        """A copy in which it comes last, and so replaces what earlier ones say of its keys."""
        kept = []
        for earlier in self.winners:
            is_same = (earlier.method, earlier.components) == (winner.method, winner.components)
            kept += [] if is_same and earlier.values.keys() <= winner.values.keys() else [earlier]
        return self.model_copy(update={"winners": (*kept, winner)})


class Tuned(Section):
    """A file's content."""

    systems: tuple[TunedSystem, ...] = ()

    @classmethod
    def read(cls, path: Path) -> Self:
        """Refuses a file that no sweep could have written."""
        try:
            tree = dict(_parsed(read_text(path)))
            check_format(version := tree.pop("format", None), FORMAT, path)
            return cls.model_validate(tree if version > 1 else {"systems": [_system_in_version_1(**tree)]})
        except (yaml.YAMLError, TypeError, ValueError, RecursionError) as error:
            raise InputError(
                f"tuned={path} cannot be read ({first_line(error)}). Name a tuned.yaml that a sweep wrote."
            ) from error

    def as_yaml(self) -> str:
        """The file's text, with a note on how to use it."""
        tree = {"format": FORMAT, **self.model_dump(mode="json", exclude_defaults=True)}
        text = yaml.safe_dump(tree, sort_keys=False, allow_unicode=True)
        return f"# Chosen on the validation split. Use with tuned=FILE.\n{text}"

    def default_for(self, labels: Values) -> TunedSystem:
        """Where a shipped preset names the file: the system with all these labels, if any. No run is refused."""
        found = (system for system in self.systems if system.agreement(labels) == len(system.labels))
        return next(found, TunedSystem()).model_copy(update={"contents": {}})

    def system_for(self, labels: Values) -> TunedSystem:
        """The one with the most of these labels. A run then checks its `contents`."""
        most = max((system.agreement(labels) for system in self.systems), default=0)
        best = [system for system in self.systems if system.agreement(labels) == most]
        if len(best) > 1:
            named = " and ".join("{model} on {corpus}".format(**system.names) for system in best)
            raise InputError(
                f"the tuned file has values for {named}, and this run is neither. "
                "Give the run the labels that one of them has there, or tune for this run."
            )
        return best[0] if best else TunedSystem()

    def with_system(self, system: TunedSystem) -> Self:
        """A copy with this in the place of any with its labels, or with none."""
        others = (other for other in self.systems if other.labels not in ({}, system.labels))
        return self.model_copy(update={"systems": (*others, system)})


@functools.lru_cache(maxsize=4)
def _parsed(text: str) -> Any:
    """Each job of a sweep reads the file, and YAML is slow."""
    return yaml.safe_load(text)


def _system_in_version_1(shared: Any = None, methods: Any = None) -> dict[str, Any]:
    """Its winners go by their method's name, and those of a shipped method also by its components, as today."""
    by_name, by_components = [], []
    for name, stored in dict(methods or {}).items():
        winner = {"method": name, "values": (values := current_values(dict(stored)))}
        chosen = {key: value for key, value in values.items() if key.removesuffix(".name") in DEFINING}
        # A user's class stood among the values only to give them their meaning, and replaces no shipped method's.
        is_shipped, has_users_class = name in preset_names("method"), any("." in str(v) for v in chosen.values())
        if not (is_shipped and has_users_class):
            by_name.append(winner)
        if is_shipped and (has_users_class or not chosen):
            preset = read_preset("method", name)
            of_preset = {f"{group}.name": option for group, option in preset.choices.items()} | preset.values
            of_preset["select.enabled"] = "select" in preset.choices
            others = {key: value for key, value in values.items() if key not in chosen}
            by_components.append({**winner, "components": components_of((of_preset | chosen).get), "values": others})
    for_all = {"method": "knn", "components": {}, "shared": True, "values": current_values(dict(shared or {}))}
    return {"winners": [winner for winner in (for_all, *by_name, *by_components) if winner["values"]]}
