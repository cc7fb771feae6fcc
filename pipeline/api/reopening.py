"""What `Translator.from_run` takes from a run's folder."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pipeline.api.options import Options, given_values
from pipeline.config.resolver import config_for
from pipeline.config.schema import parse_settings
from pipeline.corpus.readers import Sentences
from pipeline.decoding.searches.base import Search
from pipeline.errors import InputError
from pipeline.runs.description import Description, Parameters
from pipeline.runs.evaluation import Overlap
from pipeline.runs.fetch import fetch_inputs
from pipeline.runs.generate import Generation
from pipeline.runs.index import indexing_for
from pipeline.runs.stored import changed_fingerprints, record_of_run, stored_settings, warn_of_changes
from pipeline.runs.workspace import Workspace
from pipeline.settings.presets import Preset
from pipeline.translation.method import METHOD_KEYS, Method

_OF_INPUTS = ("model", "domain", "key", "index", "runtime", "cache_dir", "data_dir", "mirror", "verify_downloads")
_FOR_ANY_METHOD = (
    *("retrieval.", "knn.k", "knn.weight", "knn.temperature", "seed", "keep_literals", "split_sentences"),
    *(f"search.{field}" for field in Search.model_fields),
)


class ReopenedRun:
    """A finished run's settings, with its datastore from the cache."""

    def __init__(self, folder: Path, options: Options | None) -> None:
        self._record = record = record_of_run(folder)
        if record.config["score"]["nbest"]:
            raise InputError(f"{folder} scored another system's lists, and has no model. Name a run that translated.")
        stored = stored_settings(record)
        # The description has what the run worked out: a `target_dp`'s magnitude, and how it treated its test set.
        stored |= {key: value for key, value in record.description["lists"].items() if _was_worked_out(key, stored)}
        self.method = Preset("method", _within(stored, METHOD_KEYS))
        self.shared = _within(stored, _OF_INPUTS) | {
            key: stored[key] for key in stored if key.startswith(_FOR_ANY_METHOD)
        }
        """What holds for other methods too, unless their presets say otherwise."""
        self._given = given_values(options)
        config = config_for(self.method, self._given | {"stage": "generate"}, [Preset("", self.shared)])
        self._workspace = Workspace(parse_settings(config))
        self.settings = self._workspace.settings

    def datastore(self) -> Path | None:
        """The run's, if it had one. It is built again if the cache no longer has it, but only from the same files."""
        has_datastore = "domain.train" in self._record.parameters
        if has_datastore:
            fetch_inputs(self.settings, ["train"])
        self._check_inputs(Description(self._workspace).key("model", *["corpus"] * has_datastore))
        return indexing_for(self._workspace).datastore.get() if has_datastore else None

    def _check_inputs(self, now: Parameters) -> None:
        """Other weights or training pairs under the run's paths would pass for its own. Options may ask for them."""
        named = {key.partition(".")[0] for key in self._given}
        for key in changed_fingerprints(self._record, now):
            if key.endswith("._contents") and key.partition(".")[0] not in named:
                raise InputError(
                    f"the files of {key.removesuffix('._contents')} have changed since {self._record.folder} ran. "
                    "Put them back, or run it on the new ones with pknn repeat and open that run."
                )
        warn_of_changes(self._record, now)

    @cached_property
    def hidden_pairs(self) -> dict[str, frozenset[int]]:
        """The stored pairs that it kept its test sentences from, as `HeldOut` takes them."""
        workspace, settings = self._workspace, self.settings
        if settings.domain.as_published or self._record.is_of_new_text:
            return {}
        sentences = workspace.sentences(self._record.split)
        return Overlap(workspace, indexing_for(workspace).datastore, settings.method, sentences).pairs

    def fitted(self) -> tuple[Method, Sentences]:
        """The run's method as it was fitted, and the validation pairs."""
        fetch_inputs(self.settings, ["valid"])
        valid = self._workspace.sentences("valid").whole
        calibration = Generation(self._workspace, self.settings.method, valid).calibration
        assert calibration
        return calibration.fitted_method(), valid


def _within(values: dict[str, Any], sections: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key.partition(".")[0] in sections}


def _was_worked_out(key: str, stored: dict[str, Any]) -> bool:
    if stored.get("target_dp") is not None:
        return key in stored and not key.endswith(".name")
    return key in ("keep_literals", "split_sentences", "format", "search.max_len_a")
