"""A method: everything that decides how candidates are generated."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pipeline.datastore.retrieval import Retrieval
from pipeline.decoding.guard import Guard
from pipeline.decoding.perturbations import Perturbation
from pipeline.decoding.searches.base import Search
from pipeline.decoding.searches.beam import BeamSearch
from pipeline.decoding.weighting import Weighting
from pipeline.selection.base import Selector
from pipeline.selection.filter import Filter
from pipeline.selection.mmr import MaximalMarginalRelevance
from pipeline.settings.base import Count, Declared, Magnitude, Natural, Section, flatten, nest, parse, setting
from pipeline.settings.components import read_preset
from pipeline.text.markup.formats import Format

COMPONENTS = {kind.conf_group: kind for kind in (Search, Retrieval, Weighting, Guard, Perturbation, Selector)}
FOR_NEW_TEXT = ("keep_literals", "split_sentences")
_TEXT_VERSION = 2  # of the code that splits, protects and restores new text


class Knn(Section):
    """How the neighbours vote: p = weight * p_knn + (1 - weight) * p_model (Khandelwal et al., 2021)."""

    enabled: bool = setting(True, "Use the datastore. Without it, the model translates alone.")
    k: Count = setting(64, "The number of neighbours that vote.")
    weight: Annotated[float, Field(ge=0, le=1)] = setting(0.5, "The neighbours' share of the probability.")
    temperature: Annotated[float, Field(gt=0)] | Literal["auto"] = setting(
        10.0, "A vote is exp(-distance / temperature). `auto`, as under `model=hf`, scales it to the keys' distances."
    )
    uniquify: bool = setting(False, "Count only the nearest neighbour of each token.")


class Method(Section):
    """A search over the model's distribution, mixed with perturbed neighbours, and what is then kept of its output."""

    name: str = setting("knn", "The method's name in tables.", affects=None)
    seed: Natural = setting(1, "Seeds sampling and perturbations.")
    keep_literals: bool | None = setting(False, "Copy placeholders, tags, URLs and the like. null: only for new text.")
    split_sentences: bool | None = setting(None, "Translate a line sentence by sentence. null: only for new text.")
    format: Format | None = setting(None, "The markup of new text: `text`, `html` or `markdown`. By default, `auto`.")
    floor: Annotated[float, Field(ge=0, le=1)] = setting(
        0.0, "The search may take only tokens that are at least this times as likely as the likeliest."
    )
    margin: Magnitude | None = setting(None, "Give up a hypothesis whose log-probability is this far below the best's.")
    search: Search = BeamSearch()
    knn: Knn = Knn()
    retrieval: Retrieval = Retrieval()
    weighting: Weighting = Weighting()
    guard: Guard = Guard()
    perturbation: Perturbation = Perturbation()
    select: Selector = MaximalMarginalRelevance()
    filter: Filter = Filter()

    @model_validator(mode="after")
    def _has_neighbours_to_perturb(self) -> Self:
        if not self.knn.enabled and (self.perturbation != Perturbation() or self.knn.uniquify):
            raise ValueError(
                f"method={self.name} uses no neighbours, so they cannot be perturbed. "
                "Choose a method with knn in its name, or set knn.enabled=true."
            )
        return self

    def described(self, prefix: str = "") -> Iterator[Declared]:
        is_random = self.search.is_random or self.perturbation.is_random
        yield from (entry for entry in super().described() if is_random or entry.key != "seed")
        if self.text_format:
            yield Declared("text._version", _TEXT_VERSION, "", self.affects, False)
        yield from self.search.described("search.")
        for key, option in (("knn", self.knn), ("select", self.select), ("filter", self.filter)):
            entries = (entry for entry in option.described(f"{key}.") if entry.key not in self.weighting.replaces)
            yield from (entry for entry in entries if option.enabled or entry.key == f"{key}.enabled")
        if self.knn.enabled:
            yield from self.retrieval.described("retrieval.")
            yield from self.weighting.described("weighting.")
            yield from self.guard.described("guard.")
            yield from self.perturbation.described("perturbation.")

    @property
    def text_format(self) -> Format | None:
        """How a text is taken apart. None, as for a test set, gives each line to the model as it is."""
        return self.format or ("auto" if self.keep_literals or self.split_sentences else None)

    @property
    def magnitudes(self) -> dict[str, tuple[float, ...]]:
        """Its components' magnitudes under their full keys, in the order that `target_dp` prefers them."""
        used = ("select", "perturbation", "search")[not self.select.enabled :]
        used += ("weighting", "guard") * self.knn.enabled
        return {f"{key}.{field}": values for key in used for field, values in getattr(self, key).magnitudes.items()}

    @property
    def fuzzy_matches(self) -> int:
        """How many of a list's last places go to the stored translations of similar sources."""
        return self.retrieval.fuzzy_places(self.search.beam) if self.knn.enabled else 0

    @property
    def puts_exact_first(self) -> bool:
        """Whether a source that the datastore holds gets its stored translation at rank 1."""
        return self.knn.enabled and self.weighting.puts_exact_first

    def changed(self, section: str, **values: Any) -> Self:
        """A copy with other values in one section."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})

    def plain(self, with_neighbours: bool) -> "Method":
        """The method that this one is compared with: plain kNN-MT over the same datastore, or the baseline."""
        simplest = {
            "weighting": Weighting(),
            "guard": Guard(),
            "floor": 0.0,
            "margin": None,
            "retrieval": self.retrieval.without_matches(),
        }
        return self.unperturbed(with_neighbours).model_copy(update=simplest)

    def unperturbed(self, with_neighbours: bool | None = None) -> "Method":
        """Beam search over the same distribution without perturbation."""
        enabled = self.knn.enabled if with_neighbours is None else with_neighbours
        search = BeamSearch(**{field: getattr(self.search, field) for field in Search.model_fields})
        knn = self.knn.model_copy(update={"uniquify": False, "enabled": enabled})
        kept = {
            key: getattr(self, key)
            for key in ("retrieval", "weighting", "guard", "floor", "margin", "format", *FOR_NEW_TEXT)
        }
        return Method(name="knn" if enabled else "baseline", search=search, knn=knn, **kept)


METHOD_KEYS = ("method", *(key for key in Method.model_fields if key != "name"))


def parse_method(tree: dict[str, Any], is_new_text: bool = False) -> Method:
    """The method that a config describes. New text is what `stage=translate` and the API get, unlike a test set."""
    values = {"name" if key == "method" else key: tree[key] for key in METHOD_KEYS if key in tree}
    for key, kind in COMPONENTS.items():
        values[key] = kind.build(tree.get(key, {}), f"{key}.", default=type(Method.model_fields[key].default))
    method = parse(Method, values)
    return method.model_copy(update={key: is_new_text for key in FOR_NEW_TEXT if getattr(method, key) is None})


def method_preset(name: str) -> dict[str, Any]:
    """The config of `method=NAME`, for callers without Hydra."""
    preset = read_preset("method", name)
    chosen = {group.rpartition("/")[2]: option for entry in preset.pop("defaults") for group, option in entry.items()}
    return nest(flatten(preset), {group: read_preset(group, option) for group, option in chosen.items()})
