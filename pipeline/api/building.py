"""Building a datastore from Python."""

import json
import tempfile
from pathlib import Path

from pipeline.api.options import Options, given_values, settings_for, without_effect
from pipeline.api.pairs import Pairs, is_file, pairs_in
from pipeline.errors import InputError
from pipeline.runs.description import warn_of_unused
from pipeline.runs.index import indexing_for
from pipeline.runs.prepare import prepare
from pipeline.runs.workspace import Workspace

_OF_FILES = ("domain.columns", "domain.encoding")


def build_datastore(
    model: str | Path,
    pairs: Pairs,
    folder: str | Path,
    *,
    source_lang: str,
    target_lang: str,
    options: Options | None = None,
) -> Path:
    """Write a datastore of a corpus file or of pairs to a new `folder`. Further references are ignored.

    `model` is a folder, a hub id or "demo". `options` takes config keys, as in {"index.name": "flat"}.
    """
    folder, given = Path(folder), given_values(options)
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty. Choose a new folder, or delete this one.")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as scratch:
        corpus = Path(scratch, "pairs.jsonl")
        fixed = {"domain.train": str(corpus), "cache_dir": scratch, "stage": "index"}
        settings = settings_for(model, (source_lang, target_lang), "knn", given | fixed)
        if settings.reranker or settings.target_dp is not None:
            raise InputError("rerank and target_dp are options of Translator. A datastore does not depend on them.")
        unread = [key for key in _OF_FILES if key in given and not is_file(pairs)] + ["cache_dir"] * (
            "cache_dir" in given
        )
        warn_of_unused(without_effect(options, [settings]) + unread)
        with corpus.open("w", encoding="utf-8") as stream:
            records = ({"source": source, "target": target} for source, target in pairs_in(pairs, settings.domain))
            stream.writelines(json.dumps(record) + "\n" for record in records)
        domain = settings.domain.model_copy(update={"columns": (), "encoding": None})  # those were the user's file's
        workspace = Workspace(settings.model_copy(update={"domain": domain}))
        prepare(workspace, None)
        indexing_for(workspace).datastore.get().replace(folder)
    return folder
