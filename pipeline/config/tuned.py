"""`tuned.yaml`: the winners of tuning sweeps, for every method or for one."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from pipeline.config.migrations import current_values
from pipeline.errors import InputError, first_line
from pipeline.files.reading import read_text
from pipeline.files.storage import check_format
from pipeline.settings.presets import preset_names, read_preset

FORMAT, FILE = 1, "tuned.yaml"


@dataclass
class Tuned:
    """Config keys and their chosen values."""

    shared: dict[str, Any] = field(default_factory=dict)
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)

    def values_for(self, method: str, given: Collection[str]) -> dict[str, Any]:
        """Its values for this method, except where the user has given the key, or chosen another component."""
        # Plain kNN-MT's k is for searching all keys, so it must not replace one that a recipe has of its own.
        recipe = read_preset("method", method).values if method in preset_names("method") else {}
        values = {key: value for key, value in self.shared.items() if key != "knn.k" or key not in recipe}
        values |= self.methods.get(method, {})
        groups = {key.removesuffix(".name").removesuffix("._target_") for key in given}
        replaced = {group for group in groups if f"{group}.name" in values}
        return {key: value for key, value in values.items() if key not in given and key.split(".")[0] not in replaced}

    @classmethod
    def read(cls, path: Path) -> "Tuned":
        """Refuses a file that no sweep could have written."""
        try:
            tree = dict(yaml.safe_load(read_text(path)))
            check_format(tree.pop("format", None), FORMAT, path)
            tuned = cls(**{key: dict(value or {}) for key, value in tree.items()})
            return cls(
                current_values(tuned.shared),
                {name: current_values(dict(values)) for name, values in tuned.methods.items()},
            )
        except (yaml.YAMLError, TypeError, ValueError, RecursionError) as error:
            raise InputError(
                f"tuned={path} cannot be read ({first_line(error)}). Name a tuned.yaml that a sweep wrote."
            ) from error

    def as_yaml(self) -> str:
        """The file's text, with a note on how to use it."""
        tree = {"format": FORMAT, "shared": self.shared, "methods": self.methods}
        return "# Chosen on the validation split. Use with tuned=FILE.\n" + yaml.safe_dump(tree, sort_keys=False)
