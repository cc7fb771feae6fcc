"""Candidates and N-best lists."""

import difflib
import html
from dataclasses import dataclass, field
from typing import Any, Literal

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
