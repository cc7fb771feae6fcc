"""A run from its inputs to its results."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.corpus import testsets
from pipeline.corpus.checks import refuse_segmented
from pipeline.corpus.readers import Sentences
from pipeline.errors import InputError
from pipeline.runs.description import Description, Parts
from pipeline.runs.evaluation import refuse_foreign_tuning
from pipeline.runs.fetch import fetch_inputs, needed_splits
from pipeline.runs.generate import Generation
from pipeline.runs.index import Indexing, indexing_for, opened_store
from pipeline.runs.prepare import datastore_size, lines_in_memory, prepare
from pipeline.runs.score import Picks, Result, Scoring, score_warnings
from pipeline.runs.workspace import Workspace
from pipeline.scoring.bleu import signature
from pipeline.scoring.surface import refuse_too_many
from pipeline.translation.method import Method
from pipeline.translation.target_dp import diversity_key, tuned_to_dp

log = logging.getLogger(__name__)


class BaselineRun(NamedTuple):
    """The baseline or plain kNN-MT, as the base of another method's MergedBLEU or DEQ."""

    result: Result
    description: Parts


@dataclass
class Outcome:
    """What a run made. The stages before `generate` give an artifact and no results."""

    description: Parts
    main: Result | None = None
    """That of the run's method."""
    companions: dict[str, BaselineRun] = field(default_factory=dict)
    """Under `baseline` and `knn`."""
    reranked: dict[str, Result] = field(default_factory=dict)
    references: list[list[str]] = field(default_factory=list)
    explanations: list[Any] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    artifact: Path | None = None
    how_read: list[str] = field(default_factory=list)
    picks_by_size: dict[int, Picks] = field(default_factory=dict)
    weight_files: dict[str, Path] = field(default_factory=dict)
    """Those of the fitted components, by name."""
    lines_in_memory: int | None = None
    datastore_size: dict[str, int] = field(default_factory=dict)

    @property
    def results(self) -> list[Result]:
        """All the results, in the order of a table's rows."""
        companions = (companion.result for companion in self.companions.values())
        return [*companions, self.main, *self.reranked.values()] if self.main else []


def check_inputs(workspace: Workspace) -> Sentences | None:
    """Fetch and check all that is quick to check. Returns the sentences to translate, if there are any."""
    settings = workspace.settings
    check_corpora(workspace)
    if not settings.stage.reads_input:
        if settings.stage.scores:
            refuse_too_many(len(workspace.sentences(settings.split).records), settings.method.search.beam)
        return workspace.sentences(settings.split) if settings.stage.reads_split else None
    source = settings.opened_input()
    sentences = Sentences(source.given.name, list(source.records()))
    refuse_segmented(sentences.name, sentences.records)
    return sentences if sentences.records else None


def check_corpora(workspace: Workspace) -> None:
    """`check_inputs` for all but `input`."""
    settings = workspace.settings
    fetch_inputs(settings)
    for split in needed_splits(settings):
        workspace.corpus(split) if split == "train" else workspace.sentences(split)
    _ = workspace.ensemble_files
    refuse_foreign_tuning(workspace, settings)
    if settings.target_dp is not None:
        diversity_key(settings.method)
    if settings.stage.scores:
        signature(settings.domain.languages[1])  # Japanese needs an extra


def baseline_runs(workspace: Workspace, method: Method, sentences: Sentences) -> dict[str, Generation]:
    """The baseline and plain kNN-MT, which MergedBLEU and DEQ need."""
    return {other.name: Generation(workspace, other, sentences) for other in workspace.settings.baselines_of(method)}


def run_stages(workspace: Workspace, sentences: Sentences | None) -> Outcome:
    """Everything up to the run's stage."""
    settings, method = workspace.settings, workspace.settings.method
    if sentences is None or not settings.stage.generates:
        warnings = prepare(workspace, sentences)
        outcome = Outcome(Description(workspace).parts(), warnings=warnings, artifact=_build_datastore(workspace))
        outcome.how_read = list(_how_read(workspace)) if settings.stage.reads_split else []
        return outcome

    scoring = Scoring(workspace, sentences.references, method.search.beam)
    others = baseline_runs(workspace, method, sentences)
    load_early(scoring, [Generation(workspace, method, sentences), *others.values()])
    warnings = prepare(workspace, sentences)
    method = tuned_method(workspace)
    generation = Generation(workspace, method, sentences)
    result = Result(method.name, generation.lists, generation)
    outcome = Outcome(generation.description.parts(), result, {}, scoring.reranked(result), sentences.references)
    outcome.warnings, outcome.lines_in_memory = warnings, lines_in_memory(workspace, sentences)
    outcome.datastore_size = datastore_size(workspace)
    outcome.weight_files = generation.calibration.weight_files() if generation.calibration else {}
    for warning in score_warnings(settings, result.lists, sentences.references):
        log.warning("%s", warning)
        warnings.append(warning)
    if settings.explain and method.knn.enabled:
        outcome.explanations = generation.explanations(settings.explain)
    if settings.stage.scores:
        for name, other in others.items():
            if other.inputs != generation.inputs:
                beside = Result(f"plain {name}" if name == method.name else name, other.lists, other)
                outcome.companions[name] = BaselineRun(beside, other.description.parts())
        scoring.score(outcome.results, {name: other.lists for name, other in others.items()})
        outcome.picks_by_size = scoring.picks_by_size(result)
    return outcome


def load_early(scoring: Scoring, planned: Iterable[Generation]) -> None:
    """If any lists are still to generate, let a scorer's model that cannot be loaded stop the run first."""
    workspace = scoring.workspace
    if not all(generation.artifact.ready() for generation in planned):
        if "datastore" in workspace.settings.builds:
            _ = Indexing(workspace).keys.layout  # faults in the corpus and the index show sooner than models load
        scoring.load_models()


def tuned_method(workspace: Workspace) -> Method:
    """The run's method, with the strength that gives any `target_dp`."""
    settings = workspace.settings
    if settings.target_dp is None:
        return settings.method
    valid, language = workspace.sentences("valid"), settings.domain.languages[1]
    return tuned_to_dp(
        settings.method, settings.target_dp, lambda tried: Generation(workspace, tried, valid).lists, language
    )


def _how_read(workspace: Workspace) -> Iterator[str]:
    needed = needed_splits(workspace.settings)
    for split in ("train", "valid", "test"):
        specs = getattr(workspace.settings.domain, split)
        if split in needed or (specs and not specs[0].startswith(testsets.PREFIX)):  # which it would have to download
            try:
                yield from (
                    f"{split:<6}{line}" if line[0] != " " else f"    {line}"
                    for line in workspace.corpus(split).how_read()
                )
            except InputError as error:
                yield f"{split:<6}is not needed by this run, and cannot be read: {error}"


def _build_datastore(workspace: Workspace) -> Path:
    builds = workspace.settings.builds
    if {"datastore", "text_index"} & set(builds):
        folder = indexing_for(workspace).datastore.get()
        if workspace.settings.stage.warms:
            from pipeline.datastore.store import warm

            warm(opened_store(workspace, folder, workspace.settings.method.retrieval))
        return folder
    return Indexing(workspace).keys.chunks.get()[0].parent if "keys" in builds else workspace.root
