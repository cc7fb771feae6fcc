"""A case study for print: two methods' lists side by side, with the words that only one of them has underlined."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import regex

from pipeline.report.results import SystemRow, lists_as_scored
from pipeline.report.tables.notes import on_test_sets
from pipeline.report.tables.published import rows_labelled
from pipeline.report.tables.scores import ScoreTables
from pipeline.report.tables.table import Data, as_csv, escape_latex, escape_markdown, latex_label
from pipeline.report.tuned import on_tuning
from pipeline.runs.run_files import read_references

_WORD = regex.compile(r"([\p{L}\p{M}\p{N}]+)")  # as on the page
_PAPERS_METHODS = ("dbs_knn_randomize", "dbs_knn")
_CANDIDATES, _SHORT = 5, 20
_CELL = r"p{\dimexpr0.5\linewidth-\tabcolsep}"
# pdflatex then prints ? for a character that it lacks, and does not stop.
_LENIENT = r"\expandafter\def\csname UTFviii@undefined@err\endcsname#1{?}"


def _words(*texts: str) -> set[str]:
    return {word.lower() for text in texts for word in _WORD.findall(text)}


class Case(NamedTuple):
    """One sentence."""

    number: int
    source: str
    reference: str
    lists: tuple[list[str], list[str]]

    def shown(self, side: int) -> list[str]:
        """A list's first different candidates."""
        return list(dict.fromkeys(self.lists[side]))[:_CANDIDATES]

    def new_words(self, side: int) -> set[str]:
        """The words of those that no candidate of the other list has."""
        return _words(*self.shown(side)) - _words(*self.lists[1 - side])

    def lines(self, escape: Callable[[str], str], underline: str) -> Iterator[list[str]]:
        """The candidates in pairs, with each new word in the template `underline`."""

        def marked(text: str, new: set[str]) -> str:
            # Brackets keep the spaces at a part's ends, which `escape` strips.
            parts = ((part, escape(f"({part})")[1:-1]) for part in _WORD.split(text))
            return "".join(underline % escaped if part.lower() in new else escaped for part, escaped in parts)

        sides = ([marked(text, self.new_words(side)) for text in self.shown(side)] for side in (0, 1))
        return map(list, itertools.zip_longest(*sides, fillvalue=""))


@dataclass(frozen=True)
class CaseStudy:
    """Some sentences of a test set, and how they were chosen."""

    title: str
    names: Sequence[str]
    cases: Sequence[Case]
    notes: Sequence[str]

    @classmethod
    def of(cls, scores: ScoreTables) -> "CaseStudy | None":
        """None unless the test set has two rows."""
        if len(rows := _rows(scores)) < 2:
            return None
        left, right = (lists_as_scored(row.nbest_files[0]) for row in rows)
        sentences = enumerate(zip(left, right, read_references(scores.comparison.first)[0], strict=True))
        cases = [Case(n, a.source or b.source, gold, (a.texts, b.texts)) for n, (a, b, gold) in sentences]
        chosen, rule = _named(cases, scores.settings.cases) if scores.settings.cases else _by_rule(cases)
        comparison, runs = scores.comparison, {row.label: row.records for row in rows}
        notes = [rule, *on_tuning({comparison.name: runs}, scores.names), *on_test_sets([comparison])]
        return cls(f"{comparison.name}: example lists", [scores.names[label] for label in runs], chosen, notes)

    def files(self, name: str, as_float: bool) -> dict[str, str]:
        """Its Markdown, CSV and LaTeX files."""
        return {f"{name}.md": self._markdown(), f"{name}.csv": self._csv(), f"{name}.tex": self._latex(name, as_float)}

    @property
    def _note(self) -> str:
        shown = f"Each list's first {_CANDIDATES} different candidates. Underlined words are nowhere in the other list."
        return " ".join([shown, *self.notes])

    def _markdown(self) -> str:
        paragraphs = [f"### {escape_markdown(self.title)}"]
        for case in self.cases:
            rows = [list(map(escape_markdown, self.names)), ["---"] * 2, *case.lines(escape_markdown, "<u>%s</u>")]
            paragraphs += [
                f"**Source {case.number}:** {escape_markdown(case.source)}",
                f"**Reference:** {escape_markdown(case.reference)}",
                "\n".join(f"| {left} | {right} |" for left, right in rows),
            ]
        return "\n\n".join([*paragraphs, escape_markdown(self._note)]) + "\n"

    def _csv(self) -> str:
        data = Data()
        for case, (side, name) in itertools.product(self.cases, enumerate(self.names)):
            for text in case.shown(side):
                new = " ".join(sorted(_words(text) & case.new_words(side)))
                data.append({"sentence": case.number, "source": case.source, "reference": case.reference})
                data[-1] |= {"method": name, "rank": case.lists[side].index(text) + 1, "text": text, "new_words": new}
        return as_csv(data)

    def _latex(self, name: str, as_float: bool) -> str:
        lines = [rf"{{{_LENIENT}%", rf"\begin{{tabular}}{{@{{}}{_CELL}{_CELL}@{{}}}}"]
        for case in self.cases:
            lines.append(r"\toprule")
            for heading, text in ((f"Source {case.number}", case.source), ("Reference", case.reference)):
                lines.append(
                    rf"\multicolumn{{2}}{{@{{}}p{{\linewidth}}@{{}}}}{{\textbf{{{heading}:}} {escape_latex(text)}}} \\"
                )
            lines += [r"\midrule", " & ".join(rf"\textbf{{{escape_latex(n)}}}" for n in self.names) + r" \\ \midrule"]
            for left, right in case.lines(escape_latex, r"\underline{%s}"):
                lines.append(rf"\raggedright {left} & \raggedright {right} \tabularnewline")
        lines += [r"\bottomrule", r"\end{tabular}}"]
        caption = f"{self.title}. {self._note}"
        if not as_float:
            return "\n".join([f"% {' '.join(caption.split())}", *lines, ""])
        opening = [r"% Needs \usepackage{booktabs}", r"\begin{figure*}[tp]", r"\centering\small"]
        closing = [rf"\caption{{{escape_latex(caption)}}}", latex_label("fig", name), r"\end{figure*}", ""]
        return "\n".join([*opening, *lines, *closing])


def _rows(scores: ScoreTables) -> list[SystemRow]:
    """The two methods of the paper's figure, or else the rows that the page opens on."""
    for systems in scores.comparison.by_model:
        found = [rows_labelled(systems, method) for method in _PAPERS_METHODS]
        if all(found):
            return [next((row for row in rows if row.label in scores.chosen), rows[0]) for rows in found]
    by_label = {row.label: row for row in scores.comparison.systems}
    return [by_label[label] for label in dict.fromkeys(reversed(scores.featured))]


def _named(cases: Sequence[Case], numbers: Sequence[int]) -> tuple[list[Case], str]:
    absent = ", ".join(str(number) for number in numbers if number >= len(cases))
    rule = "The sentences were chosen by hand." + f" The test set has no sentence {absent}." * bool(absent)
    return [cases[number] for number in numbers if number < len(cases)], rule


def _by_rule(cases: Sequence[Case]) -> tuple[list[Case], str]:
    """One sentence where new words help and one where they do not, each the first of its kind."""
    short_first = sorted(cases, key=lambda case: len(case.reference.split()) > _SHORT)
    with_new = [(case, new & _words(case.reference)) for case in short_first if (new := case.new_words(0))]
    if not with_new:
        return short_first[:1], "No sentence has such a word on the left, so this is the first short one."
    helped, others = ([case for case, right in with_new if bool(right) == helps] for helps in (True, False))
    rule = (
        f"Of {len(cases):,} sentences, {len(helped):,} have an underlined word on the left that is in the reference, "
        f"and {len(others):,} have only ones that are not. Shown is the first of each kind, in that order, preferring "
        f"references of at most {_SHORT} words."
    )
    return [*helped[:1], *others[:1]], rule
