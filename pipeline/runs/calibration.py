"""The step that fits a method's components on the validation split, and keeps what they have learnt."""

from __future__ import annotations

from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic_core import to_jsonable_python

from pipeline.corpus.readers import Sentences
from pipeline.errors import InputError
from pipeline.files.storage import write_json
from pipeline.runs.cache import VALUE, Artifact
from pipeline.runs.description import Description, view
from pipeline.runs.cache import digest
from pipeline.runs.workspace import Workspace
from pipeline.settings.fitted_weights import SUFFIX, FittedWeights
from pipeline.text.cleaning import letters_key
from pipeline.translation.method import Method

if TYPE_CHECKING:
    from pipeline.translation.system import System


class Calibration:
    """Its artifact holds the fields that fitting has set, by component, and a file for each one's weights.

    It is fitted on the whole split, but for the sources whose `letters_key` is among those `left_out`.
    """

    def __init__(
        self,
        workspace: Workspace,
        method: Method,
        system: Callable[[Sentences], System],
        left_out: Collection[str] = (),
    ) -> None:
        self.workspace, self.method, self.system, self.left_out = workspace, method, system, left_out
        description = Description(workspace, method)
        inputs = description.key("model", "calibration", *description.datastore_steps) | workspace.ensemble_identity
        inputs |= view(method.described_for_fitting(), workspace)
        inputs |= {"left_out": digest(sorted(left_out))} if left_out else {}
        self.artifact = Artifact(workspace.root, "measures", "the calibration", ["fitted", inputs], self._fit)

    def fitted_method(self) -> Method:
        """The method with its components fitted, now or by an earlier run."""
        fields_by_key, files, components = self.artifact.value(), self.weight_files(), {}
        for key, fields in fields_by_key.items():
            component = self.method.components[key].model_copy(update=fields)
            if path := files.get(key + SUFFIX):
                component = component.with_weights(FittedWeights.read(path, component._weights_mark).arrays)
            components[key] = component
        return self.method.with_components(components)

    def weight_files(self) -> dict[str, Path]:
        """By name, as far as the cache has them. A run whose lists are cached fits nothing."""
        return {path.name: path for path in self.artifact.path.glob(f"*{SUFFIX}")} if self.artifact.ready() else {}

    def _fit(self, folder: Path) -> None:
        from pipeline.translation.calibration import fitted_components

        whole, settings, fields = self.workspace.sentences("valid").whole, self.workspace.settings, {}
        records = [record for record in whole.records if letters_key(record.source) not in self.left_out]
        if not records:
            raise InputError(
                f"method={self.method.name} is fitted on {whole.name}, whose only sentence it is scored on. "
                "Give domain.valid other sentences."
            )
        system, valid = self.system(whole), Sentences(whole.name, records)
        fitted = fitted_components(system, self.method, valid, settings.domain, settings.runtime.batch_tokens)
        for key, component in fitted.items():
            fields[key] = to_jsonable_python(component.changes_from(self.method.components[key]))
            if component.fitted_weights:
                component.fitted_weights.write(folder / (key + SUFFIX), valid.sources)
        write_json(folder / VALUE, fields)
