"""The datastore of subset retrieval: the training pairs as text, and an index of their sources."""

from __future__ import annotations

import logging
from pathlib import Path

from pipeline.corpus import checks
from pipeline.corpus.texts import Pair, Texts, write_texts
from pipeline.datastore.layout import DESCRIPTION_FILE, SUBSET
from pipeline.errors import InputError
from pipeline.files.storage import write_json
from pipeline.models.text import encode_pair, fault_of_text
from pipeline.runs.cache import Artifact
from pipeline.runs.description import Description
from pipeline.runs.workspace import Workspace

log = logging.getLogger(__name__)


class TextIndexing:
    """The artifact of a text index. It runs no model and tokenises few pairs, so it needs no chunks."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        label, inputs = f"the {workspace.settings.domain.name} text index", Description(workspace).key("text_index")
        self.datastore = Artifact(workspace.root, "datastore", label, inputs, self._write)

    def _write(self, folder: Path) -> None:
        from pipeline.datastore.subset.text_index import write_text_index

        log.info("Building %s.", self.datastore.label)
        corpus, domain = self.workspace.corpus("train"), self.workspace.settings.domain
        checks.refuse_segmented(corpus.name, corpus.with_bad_lines())
        total = checks.count_readable(corpus.name, corpus.with_bad_lines())
        pairs = ((record.source, record.references[0]) for record in corpus.with_bad_lines() if record.is_text)
        kept = write_texts((pair for pair in pairs if self._is_usable(pair)), folder)
        if not kept:
            raise InputError(f"{corpus.name} holds no usable {'-'.join(domain.languages)} pairs. Check domain.train.")
        write_text_index(Texts(folder), folder)
        layout = {"kind": SUBSET, "pairs": kept, "dropped": total - kept}
        write_json(folder / DESCRIPTION_FILE, self.workspace.datastore_description(layout))

    def _is_usable(self, pair: Pair) -> bool:
        domain = self.workspace.settings.domain
        # A token has at least one byte, so a short pair is within the limit on tokens.
        if domain.max_train_ratio is None and max(len(side.encode()) for side in pair) < domain.max_train_tokens:
            return not fault_of_text(domain, pair)
        return not isinstance(encode_pair(self.workspace.model, domain, pair), str)
