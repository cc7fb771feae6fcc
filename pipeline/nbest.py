"""N-best lists and their file, `nbest.jsonl`."""

import difflib
import html
import json
import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

from pipeline.errors import InputError
from pipeline.files.reading import Encoding, read_json_lines

_LONGEST_LIST = 1 << 26  # characters

Origin = Literal["generated", "exact", "fuzzy"]


@dataclass(frozen=True)
class Candidate:
    """One translation of a sentence."""

    text: str
    score: float | None = None
    """Natural-log probability over length to the power of the length penalty."""
    token_ids: tuple[int, ...] = field(default=(), repr=False, compare=False)
    origin: Origin = "generated"
    """Or "exact", the stored translation of this very source, or "fuzzy", that of another sentence."""
    stored_source: str | None = field(default=None, repr=False)
    """The sentence that a fuzzy match translates."""


@dataclass(frozen=True)
class NBestList:
    """A sentence and its candidate translations, best first."""

    source: str
    candidates: list[Candidate]

    @property
    def texts(self) -> list[str]:
        """The candidates' texts."""
        return [candidate.text for candidate in self.candidates]

    def without_fuzzy(self) -> "NBestList":
        """The list with only the translations of its own source."""
        own = [candidate for candidate in self.candidates if candidate.origin != "fuzzy"]
        return NBestList(self.source, own or [Candidate("")])

    def differences(self, candidate: Candidate) -> list[tuple[str, str]]:
        """Where a fuzzy match's source differs from this one: our words and its words, place by place."""
        ours, theirs = self.source.split(), (candidate.stored_source or self.source).split()
        changes = difflib.SequenceMatcher(None, ours, theirs).get_opcodes()
        return [(" ".join(ours[a:b]), " ".join(theirs[c:d])) for kind, a, b, c, d in changes if kind != "equal"]

    def remark(self, candidate: Candidate) -> str:
        """What a reader must know of a candidate's origin."""
        if candidate.origin != "fuzzy":
            return "stored translation" if candidate.origin == "exact" else ""
        changes = "; ".join(f'"{theirs}" for "{ours}"' for ours, theirs in self.differences(candidate))
        return f'fuzzy match: translates "{candidate.stored_source}", which has {changes}'

    def __str__(self) -> str:
        return "\n".join([self.source, *(f"{rank:>4}  {score:>6}  {text}" for rank, score, text in self._rows())])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:  # IPython's, which also serves inside a list
        printer.text(str(self))

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><td>{rank}</td><td>{score}</td><td style="text-align: left">{html.escape(text)}</td></tr>'
            for rank, score, text in self._rows()
        )
        return f"<table><caption>{html.escape(self.source)}</caption>{rows}</table>"

    def _rows(self) -> list[tuple[int, str, str]]:
        texts = (f"{each.text}  [{remark}]" if (remark := self.remark(each)) else each.text for each in self.candidates)
        scores = ("" if each.score is None else f"{each.score:z.2f}" for each in self.candidates)
        return [(rank, *row) for rank, row in enumerate(zip(scores, texts, strict=True), 1)]


def format_lists(lists: Iterable[NBestList], with_ids: bool = False) -> str:
    """The text of `nbest.jsonl`. Only the cache keeps token ids."""

    def entry(nbest: NBestList, candidate: Candidate) -> dict[str, Any]:
        fields: dict[str, Any] = {"text": candidate.text, "score": candidate.score, "origin": candidate.origin}
        if candidate.origin == "fuzzy":
            fields |= {"stored_source": candidate.stored_source, "differences": nbest.differences(candidate)}
        return fields | {"token_ids": candidate.token_ids} if with_ids else fields

    records = (
        {"id": number, "source": nbest.source, "candidates": [entry(nbest, each) for each in nbest.candidates]}
        for number, nbest in enumerate(lists)
    )
    text = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)
    # JSON allows these raw, but many line readers split at them.
    return text.replace("\u2028", "\\u2028").replace("\u2029", "\\u2029").replace("\x85", "\\u0085")


def read_lists(path: Path, encoding: str | None = None) -> list[NBestList]:
    """Read `nbest.jsonl`, and refuse one that skips or reorders a sentence."""
    lists: list[NBestList] = []
    for line, record in read_json_lines(path, Encoding(encoding), limit=_LONGEST_LIST):
        try:
            candidates = [_candidate(entry) for entry in record["candidates"]]
            nbest = NBestList(unicodedata.normalize("NFC", record.get("source") or ""), candidates)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f'{path}, line {line}: expected {{"id": 0, "source": "...", "candidates": [{{"text": "..."}}]}}'
            ) from error
        if not candidates:
            raise InputError(f'{path}, line {line}: no candidates. Write {{"text": ""}} for an empty output.')
        if record.get("id", len(lists)) not in (len(lists), str(len(lists))):
            raise InputError(
                f"{path}, line {line}: the id is {record['id']!r}, but it should be {len(lists)}. "
                "Give one list per source line, in order, counting from 0."
            )
        lists.append(nbest)
    if not lists:
        raise InputError(f"{path} holds no N-best lists. Check the path.")
    return lists


def _candidate(entry: dict[str, Any]) -> Candidate:
    text = unicodedata.normalize("NFC", entry["text"])
    score = math.nan if entry.get("score") in (None, "") else float(entry["score"])
    tokens = tuple(entry.get("token_ids", ()))
    origin: Origin = entry["origin"] if entry.get("origin") in get_args(Origin) else "generated"
    return Candidate(text, score if math.isfinite(score) else None, tokens, origin, entry.get("stored_source"))
