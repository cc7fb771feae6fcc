"""The API's datastores: building one, and opening one."""

import json
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from pipeline.errors import InputError
from pipeline.options import Options, given_values, settings_for
from pipeline.stages.description import warn_of_unused
from pipeline.stages.index import indexing_for
from pipeline.stages.prepare import prepare
from pipeline.stages.workspace import Workspace


def build_datastore(
    model: str | Path,
    pairs: Iterable[Sequence[str]],
    folder: str | Path,
    *,
    source_lang: str,
    target_lang: str,
    options: Options | None = None,
) -> Path:
    """Write a datastore of (source, target) pairs to a new `folder`. Further references are ignored.

    `model` is a folder, a hub id or "demo". `options` takes config keys, as in {"index.name": "flat"}.
    """
    folder, given = Path(folder), given_values(options, "knn")
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty. Choose a new folder, or delete this one.")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        corpus = Path(scratch, "pairs.jsonl")
        fixed = {"domain.train": str(corpus), "cache_dir": scratch, "stage": "index"}
        settings = settings_for(model, (source_lang, target_lang), "knn", given | fixed)
        if settings.reranker or settings.target_dp is not None:
            raise InputError("rerank and target_dp are options of Translator. A datastore does not depend on them.")
        warn_of_unused(list(options or {}), [settings])
        with corpus.open("w", encoding="utf-8") as stream:
            stream.writelines(json.dumps({"source": source, "target": target}) + "\n" for source, target, *_ in pairs)
        workspace = Workspace(settings)
        prepare(workspace, None)
        indexing_for(workspace).datastore.get().replace(folder)
    return folder
