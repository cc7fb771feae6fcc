"""`dry_run=true`: what a run would do and need, found without downloading or computing."""

import contextlib
import textwrap

from tabulate import tabulate

from pipeline.config.schema import Settings
from pipeline.corpus.encoded import EncodedCorpus
from pipeline.datastore.layout import Layout
from pipeline.errors import InputError
from pipeline.files.storage import human_size
from pipeline.models.folder import HuggingFaceFiles
from pipeline.runs.arithmetic import ASSUMED_SENTENCES, ASSUMED_TOKENS, USUAL_WIDTH, Arithmetic, human_operations
from pipeline.runs.fetch import missing_inputs, needed_splits
from pipeline.runs.plan import plan
from pipeline.runs.prepare import training_corpus
from pipeline.runs.workspace import Workspace
from pipeline.scoring.base import Metric
from pipeline.scoring.neural import NeuralScorer, Workload
from pipeline.translation.method import Method

_BYTES_PER_KEY_OF_TEXT = 8  # source and target together
_CORPUS_BYTES_PER_KEY = 16
_LIBRARIES = 700 << 20  # torch, FAISS and working space
_HEADER = ["stage", "makes", "status", "disk (about)", "memory (about)", "arithmetic (about)"]
_REMEMBERED = "reuses what is known"
_SMALL_PRINT = "Arithmetic is in floating-point operations (FLOP), as if all candidates differed."


def forecast(workspace: Workspace) -> str:
    """The plan as a table, followed by any missing inputs."""
    settings, stage = workspace.settings, workspace.settings.stage
    if settings.score.nbest or stage.command:
        absent = [
            path for path in (*settings.score.files, *settings.report.runs, *settings.labels) if not path.exists()
        ]
        return "\n".join([f"stage={stage.name} builds nothing.", *(f"Missing: {path}" for path in absent)])

    missing = missing_inputs(settings) or _unreadable_inputs(workspace)
    sentences = workspace.sentences(settings.split) if stage.reads_split and not missing else None
    work = {} if missing else plan(workspace, sentences)
    layout = _layout(workspace, bool(work)) if "corpus" in settings.builds else None
    weights = (
        0 if missing else 2 * sum(path.stat().st_size for files in workspace.ensemble_files for path in files.paths)
    )
    arithmetic = Arithmetic.of(workspace, layout, sentences)

    def row(stage: str, what: str, name: str, disk: int, memory: int, operations: float = 0) -> list[str]:
        status = "cached" if name in work and work[name].is_done() else "to do"
        sizes = [disk, _LIBRARIES + weights + memory] if layout else [0, 0]
        count = human_operations(operations) if operations else ""
        return [stage, what, status, *(human_size(size) if size else "" for size in sizes), count]

    sizes = layout or Layout("", 0, 0)
    index = f"{settings.index.resolved(layout).summary(layout)} index of {layout.keys:,} keys" if layout else "index"
    index_memory = max(4 * sizes.train_keys * sizes.width, sizes.index_bytes)
    rows = [
        row("prepare", "training corpus", "corpus", _CORPUS_BYTES_PER_KEY * sizes.keys, 0),
        row("extract", "raw keys", "key_shards", sizes.raw_key_bytes, 0, arithmetic.extracting()),
        row("index", index, "datastore", 2 * sizes.index_bytes, index_memory, arithmetic.indexing()),
    ][: len(settings.builds)]
    if "text_index" in settings.builds:
        rows = []
    if "text_index" in settings.builds or (settings.method.examples and stage.generates):
        rows.append(row("prepare", "text index", "text_index", 0, 0))
    methods = _methods(settings) if stage.generates else {}
    for name, method in methods.items():
        rows.append(row("generate", f"{method.name} lists", name, 0, sizes.index_bytes, arithmetic.generating(method)))
    rows += _scoring_rows(settings, arithmetic.workload(settings.method.search.beam), len(methods))

    notes = [_SMALL_PRINT]
    if stage.generates and not sentences:
        notes.append(f"It assumes {ASSUMED_SENTENCES:,} sentences of {ASSUMED_TOKENS} tokens.")
    if missing:
        notes += ["Memory leaves out the model. One that is not here yet is counted as a usual Transformer."]
        notes += ["Missing inputs:", *(f"  {problem}" for problem in missing)]
    if prompt := _prompt(workspace):
        notes += ["", "The model reads:", "", textwrap.indent(prompt, "  | ", lambda line: True)]
    title = f"Plan for {settings.experiment}, {settings.method.name}"
    return "\n".join([title, "", tabulate(rows, _HEADER, disable_numparse=True), "", *notes])


def _prompt(workspace: Workspace) -> str | None:
    settings = workspace.settings
    try:
        files = workspace.model_files
    except InputError:  # which the missing inputs name
        return None
    if not isinstance(files, HuggingFaceFiles):
        return None
    from pipeline.models.huggingface.loading import shown_prompt  # transformers takes seconds to import

    return shown_prompt(files.folder, settings.model, settings.domain.spellings, settings.method.examples or 0)


def _methods(settings: Settings) -> dict[str, Method]:
    """Those whose lists the run makes, by the name of their work."""
    method = settings.method
    return {other.name: other for other in settings.companions_of(method) if other != method} | {"main": method}


def _scoring_rows(settings: Settings, workload: Workload, systems: int) -> list[list[str]]:
    """One for the metrics that need no model, and one for each other. A reranker reads only the method's lists."""
    rows = [["score", "metrics without a model", _REMEMBERED, "", "", ""]] * settings.stage.scores
    for scorer in settings.with_models:
        count = "not known"
        if isinstance(scorer, NeuralScorer):
            count = human_operations(scorer.operations(workload) * (systems if isinstance(scorer, Metric) else 1))
        rows.append(["score", f"{scorer.conf_group} {scorer.name}", _REMEMBERED, "", "", count])
    return rows


def _unreadable_inputs(workspace: Workspace) -> list[str]:
    problems = []
    for split in (None, *needed_splits(workspace.settings)):
        try:
            workspace.corpus(split) if split else workspace.ensemble_files
        except InputError as error:
            problems.append(str(error))
    return problems


def _layout(workspace: Workspace, has_inputs: bool) -> Layout | None:
    settings = workspace.settings
    if has_inputs and (training := training_corpus(workspace)).ready():
        corpus = EncodedCorpus(training.path)
        return settings.index.layout(corpus.size, corpus.key_width)
    with contextlib.suppress(InputError):  # a guess may not fit the settings, where the real corpus will
        keys = settings.domain.expected_keys or (
            sum(path.stat().st_size for path in workspace.corpus("train").files) // _BYTES_PER_KEY_OF_TEXT
        )
        return settings.index.layout(keys, settings.model.key_width or USUAL_WIDTH)
    return None
