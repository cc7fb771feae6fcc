"""The terms by which sources are compared, and an inverted index of them on disk, through tantivy."""

import functools
import hashlib
import itertools
import re
import shutil
import sys
import tempfile
import unicodedata
import weakref
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import regex
import tantivy
from tantivy import Occur, Query

from pipeline.corpus.texts import Texts
from pipeline.progress import progress

_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}ー"
_WORD = regex.compile(rf"[\w--[{_UNSPACED}]]+|\S", regex.VERSION1)
_PIECE = 5  # characters
_BYTES_TO_BUILD, _BYTES_TO_EXTEND = 256 << 20, 16 << 20
_MEAN_LENGTH = re.compile(r'"value": ([\d.e+]+),\s*"description": "avgdl')


def terms(text: str) -> set[str]:
    """Words, pairs of adjacent words, and both ends of long words, which inflections and compounds share.

    A punctuation mark counts as a word. So does each character of a script that is written without spaces.
    """
    words = _WORD.findall(unicodedata.normalize("NFKC", text).casefold())
    long = [word for word in words if len(word) >= _PIECE]
    return {
        *words,
        *map("+".join, itertools.pairwise(words)),
        *(f"{word[:_PIECE]}-" for word in long),
        *(f"-{word[-_PIECE:]}" for word in long),
    }


def whole_text_term(text: str) -> str:
    """A term that only this very text has."""
    return "=" + hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


@functools.lru_cache(1 << 13)
def indexed_terms(text: str) -> frozenset[str]:
    """All that the text index holds for a source."""
    return frozenset(map(sys.intern, [*terms(text), whole_text_term(text)]))


def _schema() -> tantivy.Schema:
    builder = tantivy.SchemaBuilder()
    builder.add_text_field("terms", tokenizer_name="whitespace", index_option="freq")
    builder.add_integer_field("pair", fast=True)
    return builder.build()


def _write(index: tantivy.Index, sources: Iterable[str], first: int, memory: int) -> None:
    # One thread keeps the sources in order, so that ties fall alike in every build.
    writer = index.writer(memory, num_threads=1)
    for pair, source in enumerate(sources, first):
        writer.add_document(tantivy.Document(terms=" ".join([*terms(source), whole_text_term(source)]), pair=pair))
    writer.commit()
    writer.wait_merging_threads()


def write_text_index(texts: Texts, folder: Path) -> None:
    """Index the sources under their pairs' numbers. Memory does not depend on how many there are."""
    pairs = progress("indexing the text", len(texts), "pair", iterable=texts)
    _write(tantivy.Index(_schema(), str(folder)), (source for source, _ in pairs), 0, _BYTES_TO_BUILD)
    # A thread of tantivy's may yet create this, which must not come after the folder is sealed.
    (folder / ".tantivy-meta.lock").touch()


def has_text_index(folder: Path) -> bool:
    """Whether the folder holds one that the installed tantivy reads."""
    return tantivy.Index.exists(str(folder)) and tantivy.Index.is_compatible(str(folder))


class TextIndex:
    """Finds pairs by the terms of their sources."""

    _length: int | None

    def __init__(self, index: tantivy.Index) -> None:
        index.config_reader("manual")
        self.index, self.schema = index, index.schema
        self._read()

    @classmethod
    def open(cls, folder: Path) -> "TextIndex":
        """The index that `write_text_index` stored in this folder."""
        # tantivy writes a lock file even to read, from a thread of its own. So it gets links to the files, in a folder
        # that lasts as long as the index does.
        links = tempfile.mkdtemp(prefix="pknn-")
        for path in (path for path in folder.iterdir() if path.suffix != ".lock"):
            Path(links, path.name).symlink_to(path.resolve())
        opened = cls(tantivy.Index.open(links))
        weakref.finalize(opened, shutil.rmtree, links, ignore_errors=True)
        return opened

    @classmethod
    def in_memory(cls) -> "TextIndex":
        """An empty index, to extend."""
        return cls(tantivy.Index(_schema()))

    def extend(self, sources: Sequence[str]) -> None:
        """Index further sources, under the next numbers."""
        if sources:
            _write(self.index, sources, self.size, _BYTES_TO_EXTEND)
            self.index.reload()
            self._read()

    @property
    def size(self) -> int:
        """The number of sources."""
        return self.searcher.num_docs

    def length(self, any_source: str) -> int:
        """The number of terms in all sources. tantivy tells it only when it explains the score of one of them."""
        if self._length is None:
            query = self._query(whole_text_term(any_source))
            explained = query.explain(self.searcher, self.searcher.search(query, 1).hits[0][1]).to_json()
            self._length = round(self.size * float(_MEAN_LENGTH.findall(explained)[0]))
        return self._length

    def best(self, boosts: Mapping[str, float], count: int) -> list[tuple[int, float]]:
        """The pairs whose sources match these terms best, with their BM25 scores. Each term's part is boosted."""
        parts = [(Occur.Should, Query.boost_query(self._query(term), boosts[term])) for term in sorted(boosts)]
        hits = self.searcher.search(Query.boolean_query(parts), count, count=False).hits
        return list(zip(self._pairs(hits), (score for score, _ in hits), strict=True))

    def with_source(self, source: str) -> list[int]:
        """The pairs that have this very source, in order."""
        count = self.frequency(term := whole_text_term(source))
        return sorted(self._pairs(self.searcher.search(self._query(term), count, count=False).hits)) if count else []

    def _read(self) -> None:
        self.searcher = self.index.searcher()
        self.frequency = functools.lru_cache(1 << 16)(functools.partial(self.searcher.doc_freq, "terms"))
        """How many sources have a term."""
        self._length = None

    def _pairs(self, hits: list[tuple[float, tantivy.DocAddress]]) -> list[int]:
        return self.searcher.fast_field_values("pair", [address for _, address in hits])  # type: ignore[return-value]

    def _query(self, term: str) -> Query:
        return Query.term_query(self.schema, "terms", term, "freq")
