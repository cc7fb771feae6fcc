"""The datastore of subset retrieval: the training pairs as text, and an index of their sources."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.corpus import checks
from pipeline.corpus.texts import Texts, write_texts
from pipeline.datastore.layout import DESCRIPTION_FILE, SUBSET
from pipeline.errors import InputError
from pipeline.files.storage import write_json
from pipeline.models.text import fault_of_text
from pipeline.reuse import reuse
from pipeline.stages.cache import Artifact
from pipeline.stages.description import Description
from pipeline.stages.workspace import Workspace

if TYPE_CHECKING:
    from pipeline.datastore.subset.store import SubsetStore

log = logging.getLogger(__name__)


class TextIndexing:
    """It neither tokenises nor runs the model, so it is quick enough to need no chunks."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        label, inputs = f"the {workspace.settings.domain.name} text index", Description(workspace).key("text_index")
        self.datastore = Artifact(workspace.root, "datastore", label, inputs, self._write)

    def open(self) -> SubsetStore:
        """The datastore, built first if need be. The jobs of a process share the keys that it computes."""
        from pipeline.datastore.subset.pair_keys import KeyCache
        from pipeline.datastore.subset.store import SubsetStore

        folder, workspace, settings = self.datastore.get(), self.workspace, self.workspace.settings
        identity = (folder, folder.stat().st_ctime_ns, workspace.device)
        cache = KeyCache(workspace.model, settings.key, settings.domain, settings.runtime.batch_tokens)
        return reuse("text index", identity, lambda: SubsetStore(folder, cache))

    def _write(self, folder: Path) -> None:
        from pipeline.datastore.subset.text_index import write_text_index

        log.info("Building %s.", self.datastore.label)
        corpus, domain = self.workspace.corpus("train"), self.workspace.settings.domain
        checks.refuse_segmented(corpus.name, corpus.with_bad_lines())
        total = checks.count_readable(corpus.name, corpus.with_bad_lines())
        pairs = ((record.source, record.references[0]) for record in corpus.with_bad_lines() if record.is_text)
        kept = write_texts((pair for pair in pairs if not fault_of_text(domain, pair)), folder)
        if not kept:
            raise InputError(f"{corpus.name} holds no usable {'-'.join(domain.languages)} pairs. Check domain.train.")
        write_text_index(Texts(folder), folder)
        layout = {"kind": SUBSET, "pairs": kept, "dropped": total - kept}
        write_json(folder / DESCRIPTION_FILE, self.workspace.datastore_description(layout))
