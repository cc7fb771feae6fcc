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
from pipeline.runs.fetch import missing_inputs, needed_splits
from pipeline.runs.plan import plan
from pipeline.runs.prepare import training_corpus
from pipeline.runs.workspace import Workspace
from pipeline.translation.method import Method

_BYTES_PER_KEY_OF_TEXT = 8  # source and target together
_CORPUS_BYTES_PER_KEY = 16
_LIBRARIES = 700 << 20  # torch, FAISS and working space
_HEADER = ["stage", "makes", "status", "disk (about)", "memory (about)"]
_REMEMBERED = "reuses what is known"
_USUAL_WIDTH = 1024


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

    def row(stage: str, what: str, name: str, disk: int, memory: int) -> list[str]:
        status = "cached" if name in work and work[name].is_done() else "to do"
        sizes = [disk, _LIBRARIES + weights + memory] if layout else [0, 0]
        return [stage, what, status, *(human_size(size) if size else "" for size in sizes)]

    sizes = layout or Layout("", 0, 0)
    index = f"{settings.index.resolved(layout).summary(layout)} index of {layout.keys:,} keys" if layout else "index"
    index_memory = max(4 * sizes.train_keys * sizes.width, sizes.index_bytes)
    rows = [
        row("prepare", "training corpus", "corpus", _CORPUS_BYTES_PER_KEY * sizes.keys, 0),
        row("extract", "raw keys", "key_shards", sizes.raw_key_bytes, 0),
        row("index", index, "datastore", 2 * sizes.index_bytes, index_memory),
    ][: len(settings.builds)]
    if "text_index" in settings.builds:
        rows = []
    if "text_index" in settings.builds or (settings.method.examples and stage.generates):
        rows.append(row("prepare", "text index", "text_index", 0, 0))
    methods = _methods(settings) if stage.generates else {}
    for name, method in methods.items():
        rows.append(row("generate", f"{method.name} lists", name, 0, sizes.index_bytes))
    scored = ["metrics without a model"] * stage.scores
    scored += [f"{scorer.conf_group} {scorer.name}" for scorer in settings.with_models]
    rows += [["score", what, _REMEMBERED, "", ""] for what in scored]

    notes = []
    if missing:
        notes += ["Memory leaves out the model."]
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
        return settings.index.layout(keys, settings.model.key_width or _USUAL_WIDTH)
    return None
