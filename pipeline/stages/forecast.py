"""`dry_run=true`: what a run would do and need, found without downloading or computing."""

import contextlib

from tabulate import tabulate

from pipeline.corpus.encoded import EncodedCorpus
from pipeline.datastore.layout import Layout
from pipeline.errors import InputError
from pipeline.files.storage import human_size
from pipeline.stages.fetch import missing_inputs, needed_splits
from pipeline.stages.plan import plan
from pipeline.stages.prepare import training_corpus
from pipeline.stages.workspace import Workspace

_BYTES_PER_KEY_OF_TEXT = 8  # source and target together
_CORPUS_BYTES_PER_KEY = 16
_LIBRARIES = 700 << 20  # torch, FAISS and working space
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
    work = {} if missing else plan(workspace, workspace.sentences(settings.split) if stage.reads_split else None)
    layout = _layout(workspace, bool(work)) if "corpus" in settings.builds else None
    weights = 0 if missing else 2 * sum(path.stat().st_size for path in workspace.model_files.paths)

    def row(stage: str, what: str, name: str, disk: int, memory: int) -> list[str]:
        status = "cached" if name in work and work[name].is_done() else "to do"
        sizes = [disk, _LIBRARIES + weights + memory] if layout else []
        return [stage, what, status, *(human_size(size) if size else "" for size in sizes)]

    sizes = layout or Layout("", 0, 0)
    index = f"{settings.index.resolved(layout).summary(layout)} index of {layout.keys:,} keys" if layout else "index"
    rows = [
        row("prepare", "training corpus", "corpus", _CORPUS_BYTES_PER_KEY * sizes.keys, 0),
        row("extract", "raw keys", "key_shards", sizes.raw_key_bytes, 0),
        row(
            "index",
            index,
            "datastore",
            2 * sizes.index_bytes,
            max(4 * sizes.train_keys * sizes.width, sizes.index_bytes),
        ),
    ][: len(settings.builds)]
    if "text_index" in settings.builds:
        rows = [row("prepare", "text index", "text_index", 0, 0)]
    if stage.generates:
        names = ["baseline", "knn"][: 1 + settings.needs_datastore] if settings.has_companions else []
        for name, method in [*zip(names, names, strict=True), ("main", settings.method.name)]:
            rows.append(row("generate", f"{method} lists", name, 0, sizes.index_bytes))
    rows += [["score", "metrics", "reuses what is known"]] * stage.scores

    table = tabulate(rows, ["stage", "makes", "status", "disk (about)", "memory (about)"], disable_numparse=True)
    notes = ["", "Memory leaves out the model, which is not here yet.", "Missing inputs:"] if missing else []
    title = f"Plan for {settings.experiment}, {settings.method.name}"
    return "\n".join([title, "", table, *notes, *(f"  {problem}" for problem in missing)])


def _unreadable_inputs(workspace: Workspace) -> list[str]:
    problems = []
    for split in (None, *needed_splits(workspace.settings)):
        try:
            workspace.corpus(split) if split else workspace.model_files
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
