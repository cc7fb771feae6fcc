"""An inverted index of the training sources, on disk, through tantivy."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import tantivy
from tantivy import Occur, Query

from pipeline.corpus.texts import Texts
from pipeline.datastore.subset.terms import terms, whole_text_term
from pipeline.progress import progress

_WRITER_BYTES = 256 << 20
_SAME_SOURCE = 64  # pairs


def _schema() -> tantivy.Schema:
    builder = tantivy.SchemaBuilder()
    builder.add_text_field("terms", tokenizer_name="whitespace", index_option="freq")
    builder.add_integer_field("pair", fast=True)
    return builder.build()


def _write(index: tantivy.Index, sources: Iterable[str], first: int = 0) -> None:
    # One thread keeps the sources in order, so that ties fall alike in every build.
    writer = index.writer(_WRITER_BYTES, num_threads=1)
    for pair, source in enumerate(sources, first):
        writer.add_document(tantivy.Document(terms=" ".join([*terms(source), whole_text_term(source)]), pair=pair))
    writer.commit()
    writer.wait_merging_threads()


def write_text_index(texts: Texts, folder: Path) -> None:
    """Index the sources under their pairs' numbers. Memory does not depend on how many there are."""
    pairs = progress("indexing the text", len(texts), "pair", iterable=texts)
    _write(tantivy.Index(_schema(), str(folder)), (source for source, _ in pairs))
    for lock in folder.glob(".tantivy-*.lock"):
        lock.unlink()


def has_text_index(folder: Path) -> bool:
    """Whether the folder holds one that the installed tantivy reads."""
    return tantivy.Index.exists(str(folder)) and tantivy.Index.is_compatible(str(folder))


class TextIndex:
    """Finds pairs by the terms of their sources."""

    def __init__(self, index: tantivy.Index) -> None:
        index.config_reader("manual")
        self.index, self.schema, self.searcher = index, index.schema, index.searcher()

    @classmethod
    def open(cls, folder: Path) -> "TextIndex":
        """What `write_text_index` stored."""
        # tantivy writes a lock file even to read, so it gets links to the files, in a folder of its own.
        with tempfile.TemporaryDirectory() as links:
            for path in folder.iterdir():
                Path(links, path.name).symlink_to(path.resolve())
            return cls(tantivy.Index.open(links))

    @classmethod
    def in_memory(cls) -> "TextIndex":
        """An empty one, to extend."""
        return cls(tantivy.Index(_schema()))

    def extend(self, sources: Sequence[str]) -> None:
        """They get the next numbers."""
        if sources:
            _write(self.index, sources, self.size)
            self.index.reload()
            self.searcher = self.index.searcher()

    @property
    def size(self) -> int:
        """The number of sources."""
        return self.searcher.num_docs

    def frequency(self, term: str) -> int:
        """How many sources have the term."""
        return self.searcher.doc_freq("terms", term)

    def best(self, wanted: Iterable[str], count: int) -> list[int]:
        """The pairs whose sources match these terms best, by BM25."""
        query = Query.boolean_query([(Occur.Should, self._query(term)) for term in sorted(wanted)])
        hits = self.searcher.search(query, count, count=False).hits
        return self.searcher.fast_field_values("pair", [address for _, address in hits])  # type: ignore[return-value]

    def with_source(self, source: str) -> list[int]:
        """The last few pairs that have this very source, in order."""
        query = self._query(whole_text_term(source))
        return sorted(pair for pair, _ in self.searcher.search(query, _SAME_SOURCE, False, order_by_field="pair").hits)

    def _query(self, term: str) -> Query:
        return Query.term_query(self.schema, "terms", term, "freq")
