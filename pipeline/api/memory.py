"""The API's datastores: building one, and opening one to search and change it."""

import json
import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pipeline.api.options import Options, given_values, settings_for
from pipeline.corpus.readers import read_pairs
from pipeline.corpus.texts import Pair
from pipeline.datastore.full import Datastore
from pipeline.datastore.layout import DESCRIPTION_FILE, SUBSET
from pipeline.datastore.live.changes import Changes
from pipeline.datastore.live.overlay import ChangedStore
from pipeline.datastore.store import Store
from pipeline.datastore.subset.pair_keys import KeyCache
from pipeline.datastore.subset.store import SubsetStore
from pipeline.errors import InputError
from pipeline.files.storage import read_json
from pipeline.languages import Languages
from pipeline.models.text import encode_pair
from pipeline.progress import progress
from pipeline.stages.cache import MANIFEST, integrity_problem
from pipeline.stages.description import warn_of_unused
from pipeline.stages.index import indexing_for
from pipeline.stages.prepare import prepare
from pipeline.stages.workspace import Workspace
from pipeline.text.cleaning import clean

log = logging.getLogger(__name__)

Pairs = str | Path | Iterable[Sequence[str]]
"""A corpus file, or (source, target) pairs."""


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
            if isinstance(pairs, str | os.PathLike):
                pairs = read_pairs(pairs, source_lang=source_lang, target_lang=target_lang)
            stream.writelines(json.dumps({"source": source, "target": target}) + "\n" for source, target, *_ in pairs)
        workspace = Workspace(settings)
        prepare(workspace, None)
        indexing_for(workspace).datastore.get().replace(folder)
    return folder


class Memory:
    """A datastore's folder, opened for any retrieval and for changes."""

    def __init__(self, folder: Path) -> None:
        if problem := integrity_problem(folder):
            raise InputError(f"{folder} is not a complete datastore: {problem}. Build it again.")
        self.folder, self.description = folder, read_json(folder / DESCRIPTION_FILE)
        manifest, kind = read_json(folder / MANIFEST), self.description["layout"]["kind"]
        self.has_keys = kind != SUBSET
        self.is_cached = folder.resolve().parts[-2:] == (manifest["kind"], manifest["key"])
        inputs = manifest["inputs"] if isinstance(manifest["inputs"], dict) else {}  # the first release kept none
        self.as_built = {key: value for key, value in inputs.items() if key.startswith(("index.", "domain.max"))}
        """The settings that can no longer change."""
        self.as_built |= {"key": self.description["key"]} | ({"index.name": kind} if self.has_keys else {})
        self.changes = Changes(folder)
        self._built: dict[bool, Store] = {}
        self._changed: dict[bool, Store] = {}

    def load(self, workspace: Workspace) -> None:
        """Call this before any other method."""
        if self.description["model"] != workspace.model_identity:
            raise InputError(f"{self.folder} was built with another model, tokeniser or language pair. Build it again.")
        settings = workspace.settings
        limits = {key.removeprefix("domain."): value for key, value in self.as_built.items() if "domain." in key}
        domain = settings.domain.model_copy(update=limits)
        self._keys = KeyCache(workspace.model, self.description["key"], domain, settings.runtime.batch_tokens)
        if self.has_keys:
            self._built[False] = Datastore(self.folder, workspace.device, settings.index)

    def store(self, subsets: bool) -> Store:
        """For subset or for full retrieval, with every change that any process has made so far."""
        if subsets not in self._built:
            if not subsets:
                raise InputError(f"{self.folder} holds no keys, so it serves retrieval=subset only. Build another.")
            self._built[subsets] = SubsetStore(self.folder, self._keys)
        self.changes.refresh()
        if self.changes.records and subsets not in self._changed:
            self._changed[subsets] = ChangedStore(self._built[subsets], self.changes, self._keys)
        return self._changed.get(subsets, self._built[subsets])

    def add(self, pairs: Sequence[Pair]) -> int:
        """Those that a build would drop are left out, with a warning. Returns how many were added."""
        self._refuse_cached()
        checked = progress("checking", len(pairs), "pair", iterable=pairs)
        outcomes = [encode_pair(self._keys.model, self._keys.domain, pair) for pair in checked]
        if faults := [f"{number} ({own})" for number, own in enumerate(outcomes, 1) if isinstance(own, str)]:
            log.warning("%d pairs are unusable and were not added: numbers %s.", len(faults), ", ".join(faults[:10]))
        if usable := [own.text for own in outcomes if not isinstance(own, str)]:
            self.changes.append("add", usable)
        return len(usable)

    def remove(self, pairs: Sequence[Pair]) -> None:
        """They may have been added or built with."""
        self._refuse_cached()
        if pairs:
            self.changes.append("remove", pairs)

    def _refuse_cached(self) -> None:
        if self.is_cached:
            raise InputError(f"{self.folder} is part of a cache, which never changes. Copy it, and open the copy.")


def pairs_in(given: Pairs, languages: Languages) -> Iterator[Pair]:
    """Cleaned, and without further references."""
    if isinstance(given, str | os.PathLike):
        given = read_pairs(given, source_lang=languages[0], target_lang=languages[1])
    for number, pair in enumerate(given, 1):
        sides = [] if isinstance(pair, str) else list(pair)[:2]
        if len(sides) < 2 or not all(isinstance(side, str) for side in sides):
            raise InputError(f"item {number} is not a pair of texts. Give a file, or a list of (source, target).")
        yield clean(sides[0]), clean(sides[1])
