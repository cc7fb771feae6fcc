"""The methods that a request may choose from. It names one, and never a class or a file."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pipeline.config.resolver import config_for
from pipeline.config.schema import Settings
from pipeline.config.tuned import labels_of
from pipeline.datastore.retrieval import SubsetRetrieval
from pipeline.decoding.searches.base import Search
from pipeline.errors import InputError
from pipeline.runs.description import is_fingerprint, view
from pipeline.settings.base import flatten
from pipeline.settings.presets import Preset
from pipeline.translation.method import Method, parse_method


class Caption(NamedTuple):
    """A method, as the page presents it."""

    label: str
    description: str


_PRESETS = {
    "knn": Caption(
        "Likeliest, with the memory", "Beam search: the likeliest translations, which are often much alike."
    ),
    "recommended": Caption(
        "Recommended", "Finds many translations, checks them, and keeps likely ones that differ from each other."
    ),
    "baseline": Caption("Likeliest, without the memory", "Beam search with the model alone. It uses no stored pair."),
    "dbs_knn_randomize": Caption(
        "Random neighbours",
        "Diverse beam search, in which each candidate follows a random part of the memory's advice.",
    ),
    "dbs_knn_adaptive": Caption(
        "Noisy neighbours", "Diverse beam search, in which noise changes what each candidate finds in the memory."
    ),
    "nucleus_knn": Caption("Nucleus sampling", "Draws each word at random from among the likeliest ones."),
    "epsilon_knn": Caption("Epsilon sampling", "Draws each word at random, but never a very unlikely one."),
    "stochastic_beam_knn": Caption(
        "Sampling without repeats", "Draws whole translations at random, none of them twice."
    ),
    "dbs_cumulative_knn": Caption(
        "Diverse beam search", "Beam search in groups, each of which is pushed away from the others' words."
    ),
    "diverse_mbr_knn": Caption(
        "Typical but different",
        "Draws many translations, and keeps a set that is typical of them and varied (diverse MBR).",
    ),
}


def caption(name: str) -> Caption:
    """The caption of a method of the menu."""
    return _PRESETS.get(name, Caption(name, "The method that this server was started with."))


@dataclass(frozen=True)
class MenuItem:
    """A method's settings, and the key and grid of values of its diversity hyperparameter, if it has one."""

    values: dict[str, Any]
    key: str | None
    grid: tuple[float, ...]

    @classmethod
    def of(cls, method: Method) -> "MenuItem":
        """The item for a method, with every setting spelt out, so that any preset can carry it."""
        values = {key: value for key, value in view(method.described(), None, True).items() if not is_fingerprint(key)}
        tunable = ((key, grid) for key, grid in method.magnitudes.items() if grid)
        values |= {"keep_literals": True, "split_sentences": True, "examples": method.examples}
        return cls(values, *next(tunable, (None, ())))

    def options(self, candidates: int, diversity: float | None = None) -> dict[str, Any]:
        """The options that give the translator this method."""
        options = self.values | {"search.beam": candidates}
        if candidates % (options.get("search.groups") or 1):
            options["search.groups"] = None
        if diversity is None or self.key is None:
            return options
        if not min(self.grid) <= diversity <= max(self.grid):
            raise InputError(f"{self.key} must be from {min(self.grid):g} to {max(self.grid):g} here.")
        return options | {self.key: diversity}


def menu(settings: Settings, has_keys: bool) -> dict[str, MenuItem]:
    """The command's own method, and then the presets, under its retrieval and limits on length."""
    served = settings.method
    shared = {f"search.{field}": getattr(served.search, field) for field in Search.model_fields}
    shared |= {} if has_keys and served.retrieval.needs_keys else {"retrieval.name": "subset"}
    methods = {served.name: served if has_keys or not served.retrieval.needs_keys else _with_subsets(served)}
    labels = labels_of(flatten(settings.model_dump(mode="json", include={"model", "domain"})).get)
    tuned = Preset("", labels | {"tuned": settings.tuned if settings.task.winners else None})
    for name in (name for name in _PRESETS if name != served.name):
        methods[name] = parse_method(config_for(name, shared, [tuned]))
    return {name: MenuItem.of(method) for name, method in methods.items()}


def _with_subsets(method: Method) -> Method:
    return method.model_copy(update={"retrieval": SubsetRetrieval()})
