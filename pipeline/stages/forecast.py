"""`dry_run=true`: what a run would do and need, found without downloading or computing."""

import contextlib
from collections.abc import Callable

from tabulate import tabulate

from pipeline.corpus.encoded import EncodedCorpus
from pipeline.corpus.readers import locate
from pipeline.datastore.layout import Layout, choose_layout
from pipeline.errors import InputError
from pipeline.files import human_size
from pipeline.stages.fetch import missing_inputs, needed_splits
from pipeline.stages.plan import Step, plan
from pipeline.stages.prepare import training_corpus
from pipeline.stages.workspace import Workspace

_BYTES_PER_KEY_OF_TEXT = 8  # source and target together
_CORPUS_BYTES_PER_KEY = 16
_LIBRARIES = 700 << 20  # torch, FAISS and working space
_USUAL_WIDTH = 1024


def forecast(workspace: Workspace) -> str:
    settings = workspace.settings
    if settings.score.nbest or settings.stage == "report":
        files = [
            *filter(None, settings.score.model_dump(exclude={"references"}).values()),
            *settings.score.references,
        ]
        absent = [path for path in (*files, *settings.report.runs) if not path.exists()]
        return "\n".join([f"stage={settings.stage} only reads files.", *(f"Missing: {path}" for path in absent)])

    missing = missing_inputs(settings) or _unreadable_inputs(workspace)
    translates = settings.stage not in ("extract", "index", "translate")
    steps = {} if missing else plan(workspace, workspace.sentences(settings.split) if translates else None)
    layout = _layout(workspace, steps) if settings.needs_datastore else None
    weights = 0 if missing else 2 * sum(path.stat().st_size for path in workspace.model_files.paths)

    def row(
        stage: str, what: str, step: str, disk: Callable[[Layout], int], memory: Callable[[Layout], int]
    ) -> list[str]:
        status = "cached" if step in steps and steps[step].is_done() else "to do"
        sizes = [disk(layout), _LIBRARIES + weights + memory(layout)] if layout else []
        return [stage, what, status, *(human_size(size) if size else "" for size in sizes)]

    rows = []
    if settings.needs_datastore:
        index = f"{layout} index of {layout.keys:,} keys" if layout else "index"
        rows = [
            row("prepare", "training corpus", "corpus", lambda x: _CORPUS_BYTES_PER_KEY * x.keys, lambda x: 0),
            row("extract", "raw keys", "key_shards", lambda x: x.raw_key_bytes, lambda x: 0),
            row(
                "index",
                index,
                "datastore",
                lambda x: 2 * x.index_bytes,
                lambda x: max(x.training_bytes, x.index_bytes),
            ),
        ][: {"prepare": 1, "extract": 2}.get(settings.stage, 3)]
    if settings.stage not in ("prepare", "extract", "index"):
        scores = settings.stage in ("all", "score")
        names = ["baseline", "knn"][: 1 + settings.needs_datastore] if scores and settings.metrics.companions else []
        for step, name in [*zip(names, names, strict=True), ("own", settings.method.name)]:
            rows.append(row("generate", f"{name} lists", step, lambda x: 0, lambda x: x.index_bytes))
        rows += [["score", "metrics", "reuses what is known"]] if scores else []

    table = tabulate(rows, ["stage", "makes", "status", "disk (about)", "memory (about)"], disable_numparse=True)
    lines = [f"Plan for {settings.experiment}, {settings.method.name}", "", table]
    if missing:
        lines += [
            "",
            "Memory leaves out the model, which is not here yet.",
            "Missing inputs:",
            *(f"  {m}" for m in missing),
        ]
    return "\n".join(lines)


def _unreadable_inputs(workspace: Workspace) -> list[str]:
    problems = []
    for split in (None, *needed_splits(workspace.settings)):
        try:
            locate(workspace.settings.domain, split) if split else workspace.model_files
        except InputError as error:
            problems.append(str(error))
    return problems


def _layout(workspace: Workspace, steps: dict[str, Step]) -> Layout | None:
    settings = workspace.settings
    if steps and (training := training_corpus(workspace)).ready():
        corpus = EncodedCorpus(training.path)
        return choose_layout(settings.index, corpus.size, corpus.key_width)
    with contextlib.suppress(InputError):  # a guess may not fit the settings, where the real corpus will
        keys = settings.domain.expected_keys or (
            sum(path.stat().st_size for path in locate(settings.domain, "train").files) // _BYTES_PER_KEY_OF_TEXT
        )
        return choose_layout(settings.index, keys, settings.model.key_width or _USUAL_WIDTH)
    return None
