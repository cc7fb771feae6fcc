"""The methods that a request may choose from. It names one, and never a class or a file."""

from dataclasses import dataclass
from typing import Any

from pipeline.datastore.retrieval import SubsetRetrieval
from pipeline.decoding.searches.base import Search
from pipeline.errors import InputError
from pipeline.stages.description import is_fingerprint, view
from pipeline.stages.resolution import composed
from pipeline.stages.settings import Settings
from pipeline.translation.method import Method, parse_method

_PRESETS = ["knn", "recommended", "baseline", "dbs_knn_randomize", "dbs_knn_adaptive", "nucleus_knn", "epsilon_knn"]
_PRESETS += ["stochastic_beam_knn", "dbs_cumulative_knn", "diverse_mbr_knn"]


@dataclass(frozen=True)
class Choice:
    """A method, and its diversity setting if it has one."""

    values: dict[str, Any]
    key: str | None
    ladder: tuple[float, ...]

    @classmethod
    def of(cls, method: Method) -> "Choice":
        """The choice for a method, with every setting spelt out, so that any preset can carry it."""
        values = {key: value for key, value in view(method.described(), None, True).items() if not is_fingerprint(key)}
        dialled = ((key, ladder) for key, ladder in method.magnitudes.items() if ladder)
        values |= {"keep_literals": True, "split_sentences": True, "examples": method.examples}
        return cls(values, *next(dialled, (None, ())))

    def options(self, candidates: int, diversity: float | None = None) -> dict[str, Any]:
        """The options that give the translator this method."""
        options = self.values | {"search.beam": candidates}
        if candidates % (options.get("search.groups") or 1):
            options["search.groups"] = None
        if diversity is None or self.key is None:
            return options
        if not min(self.ladder) <= diversity <= max(self.ladder):
            raise InputError(f"{self.key} must be from {min(self.ladder):g} to {max(self.ladder):g} here.")
        return options | {self.key: diversity}


def menu(settings: Settings, has_keys: bool) -> dict[str, Choice]:
    """The command's own method, and then the presets, under its retrieval and limits on length."""
    served = settings.method
    shared = {f"search.{field}": getattr(served.search, field) for field in Search.model_fields}
    shared |= {} if has_keys and served.retrieval.needs_keys else {"retrieval.name": "subset"}
    methods = {served.name: served if has_keys or not served.retrieval.needs_keys else _with_subsets(served)}
    for name in (name for name in _PRESETS if name != served.name):
        methods[name] = parse_method(composed(name, {"tuned": settings.tuned} | shared))
    return {name: Choice.of(method) for name, method in methods.items()}


def _with_subsets(method: Method) -> Method:
    return method.model_copy(update={"retrieval": SubsetRetrieval()})
