"""A table, and its forms: plain text, Markdown, CSV and LaTeX."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from tabulate import tabulate

from pipeline.report.columns import Columns, rounded
from pipeline.scoring.base import Scores
from pipeline.text.cleaning import as_text_cell

Cell = tuple[str, str]
"""A row's label and a column's key."""
Data = list[dict[str, str | float | None]]
_MOST_ROWS_NAMED = 3

# For LaTeX.
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", '"': "''", "`": "'"}
    | {"<": "$<$", ">": "$>$", "|": r"$|$\allowbreak{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"±": r"$\pm$", "†": r"$\dagger$", "λ": r"$\lambda$", "τ": r"$\tau$", "ε": r"$\epsilon$"}
    | {sign: rf"{{\fontencoding{{T1}}\selectfont {sign}}}" for sign in "„‚«»‹›ąęįųĄĘĮŲðÐþÞđĐŋŊ"}  # which OT1 lacks
)
_SYMBOLS = {"h′m": "$h'_m$", "h′s": "$h'_s$"}
_ARROWS = {"highest": r"$\uparrow$", "lowest": r"$\downarrow$"}
# Of a two-column page, at \small. A table that is wider than the page is shrunk a little, or else divided.
_CHARACTERS_IN_A_COLUMN, _CHARACTERS_IN_A_PAGE = 60, 125


@dataclass(frozen=True)
class Table:
    """Cells as they are shown, with the values behind them."""

    title: str
    header: list[str]
    rows: list[list[str]]
    data: Data
    """The same rows unrounded, for the CSV."""
    notes: list[str] = field(default_factory=list)
    columns: Columns = field(default_factory=dict)
    best: frozenset[Cell] = frozenset()
    significant: frozenset[Cell] = frozenset()
    chosen: frozenset[str] = frozenset()
    """The rows that a tuning sweep chose."""
    blocks: Sequence[int] = ()
    """The numbers of the rows at which another model's rows, or other blocks, begin."""
    caption: Sequence[str] = ()
    """LaTeX's caption, where it differs from the notes."""
    marks: Sequence[str] = ()
    """What bold type and daggers mean, for the page. The caption has that too."""
    text_columns: int = 1
    """How many of the first columns hold text."""
    is_nested: bool = False
    """Whether LaTeX indents a row under the one that it adds to, as "+Static"."""

    def with_notes(self, notes: Sequence[str], in_caption: Sequence[str] | None = None) -> "Table":
        """A copy with these further notes. The caption gets them too, unless it has other words for them."""
        caption = [*(self.caption or self.notes), *(notes if in_caption is None else in_caption)]
        return replace(self, notes=[*self.notes, *notes], caption=caption)

    @property
    def marked_rows(self) -> list[list[str]]:
        """The rows, with a star after those that were chosen."""
        return [[label + " *" * (label in self.chosen), *cells] for label, *cells in self.rows]

    def text(self) -> str:
        """The table as plain text, for a terminal."""
        return "\n".join([self.title, self._tabulate(self.marked_rows, "simple"), *self.notes])

    def markdown(self) -> str:
        """The table as Markdown, with users' names escaped."""
        rows = [
            [*map(escape_markdown, row[: self.text_columns]), *row[self.text_columns :]] for row in self.marked_rows
        ]
        paragraphs = [f"### {escape_markdown(self.title)}", self._tabulate(rows, "pipe")]
        return "\n\n".join([*paragraphs, *map(escape_markdown, self.notes)]) + "\n"

    def csv(self) -> str:
        """The table as CSV, unrounded."""
        return as_csv(self.data)

    def _tabulate(self, rows: list[list[str]], style: str) -> str:
        alignment = ["left"] * self.text_columns + ["right"] * (len(self.header) - self.text_columns)
        return tabulate(rows, self.header, style, disable_numparse=True, colalign=alignment if rows else None)


def as_csv(data: Data) -> str:
    """A column for each key. No text becomes a formula."""
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in data for key in row)))
    writer.writeheader()
    for row in data:
        writer.writerow({key: as_text_cell(v) if isinstance(v, str) else v for key, v in row.items()})
    return stream.getvalue()


def against_whom(bases: Mapping[str, str], names: Mapping[str, str] | None = None) -> str:
    """The rows' bases in words: "knn", or "A for X and Y; B for Z"."""
    names = names or {}
    rows_of: dict[str, list[str]] = {}
    for row, base in bases.items():
        rows_of.setdefault(names.get(base, base), []).extend([names.get(row, row)] * (row != base))
    if len(rows_of) == 1:
        return next(iter(rows_of))
    if any(len(rows) > _MOST_ROWS_NAMED for rows in rows_of.values()):
        return f"whichever of {' and '.join(rows_of)} has the row's model and the most of its settings"
    return "; ".join(f"{base} for {' and '.join(rows)}" for base, rows in rows_of.items() if rows)


def escape_markdown(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"([\\`*|<>\[\]&$~]|\b_|_\b)", r"\\\1", " ".join(text.split()))


def score_table(
    title: str, shown: Columns, means: Mapping[str, Scores], deviations: Mapping[str, Scores], notes: Sequence[str] = ()
) -> Table:
    """A row for each label in `means`, with any standard `deviations` over seeds."""
    rows, data = [], []
    for label, scores in means.items():
        of_row = {key: value for key, value in deviations.get(label, {}).items() if key in shown}
        cells = {key: rounded(column, scores.get(key)) for key, column in shown.items()}
        cells |= {key: f"{cells[key]} ± {rounded(shown[key], value)}" for key, value in of_row.items()}
        rows.append([label, *cells.values()])
        values = {key: scores.get(key) for key in shown} | {f"{key}_sd": value for key, value in of_row.items()}
        data.append({"method": label, **values})
    if any("±" in cell for row in rows for cell in row[1:]):
        notes = [*notes, "± is the standard deviation over seeds."]
    return Table(title, ["method", *(column.heading for column in shown.values())], rows, data, list(notes), shown)


def escape_latex(text: str) -> str:
    """Text that LaTeX prints as it is."""
    text = re.sub(r"-(?=-)", "-{}", " ".join(text.split()).translate(_ESCAPES))
    for symbol, command in _SYMBOLS.items():
        text = text.replace(symbol, command)
    return text


def latex_table(table: Table, name: str, names: Mapping[str, str], as_float: bool = True) -> str:
    """The table under the paper's `names` for its rows, with its caption and the label `tab:NAME`.

    It needs booktabs and graphicx. Columns that do not fit on a page go on in further tables of the same number.
    """
    caption = " ".join([f"{table.title}.", *(table.caption or table.notes)])
    shown = [names.get(row[0], row[0]) for row in table.rows]
    stubs = _nested(shown) if table.is_nested else [(0, text) for text in shown]
    rows = [table.header, *([text, *row[1:]] for (_, text), row in zip(stubs, table.rows, strict=True))]
    first, *widths = (2 + max(map(len, column)) for column in zip(*rows, strict=True))
    parts = _parts(widths, _CHARACTERS_IN_A_PAGE - first) if table.text_columns == 1 else [slice(None)]
    tabulars = [_tabular(table, stubs, part) for part in parts]
    if not as_float:
        return f"% {' '.join(caption.split())}\n" + "\n\\par\\medskip\n".join(tabulars) + "\n"
    kind = "table" if first + sum(widths) <= _CHARACTERS_IN_A_COLUMN else "table*"
    lines = [r"% Needs \usepackage{booktabs,graphicx}"]
    for number, tabular in enumerate(tabulars):
        lines += [rf"\begin{{{kind}}}[tp]", r"\centering\small"]
        lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%", tabular + "}"]
        if number:
            lines += [r"\addtocounter{table}{-1}", rf"\caption{{{escape_latex(table.title)}, continued.}}"]
        else:
            lines += [rf"\caption{{{escape_latex(caption)}}}", latex_label("tab", name)]
        lines.append(rf"\end{{{kind}}}")
    return "\n".join(lines) + "\n"


def latex_label(kind: str, name: str) -> str:
    """The label for a file of this name."""
    return rf"\label{{{kind}:{re.sub(r'[^A-Za-z0-9]+', '-', name)}}}"


def _nested(names: Sequence[str]) -> list[tuple[int, str]]:
    """Each row's depth, and what its name adds to that of the row which it stands under."""
    stubs, parents = [], list[tuple[str, str]]()
    for name in names:
        method, _, settings = name.partition(" (")
        while parents and not (method.startswith(f"{parents[-1][0]} +") and settings == parents[-1][1]):
            parents.pop()
        stubs.append((len(parents), method.removeprefix(parents[-1][0]).strip() if parents else name))
        parents.append((method, settings))
    return stubs


def _parts(widths: Sequence[int], room: int) -> list[slice]:
    """Split the columns into the fewest parts, of about equal size, that each fit into `room` characters."""
    for count in range(1, len(widths)):
        parts = list(map(slice, ends := [len(widths) * part // count for part in range(count + 1)], ends[1:]))
        if all(sum(widths[part]) <= room for part in parts):
            return parts
    return [slice(place, place + 1) for place in range(max(1, len(widths)))]


def _tabular(table: Table, stubs: Sequence[tuple[int, str]], part: slice) -> str:
    keys = (list(table.columns) or [""] * (len(table.header) - 1))[part]
    arrows = [_ARROWS.get(table.columns[key].best or "", "") if table.best else "" for key in keys]
    headings = [escape_latex(heading) + arrow for heading, arrow in zip(table.header[1:][part], arrows, strict=True)]
    lines = [rf"\begin{{tabular}}{{{('l' * table.text_columns).ljust(1 + len(keys), 'r')}}}", r"\toprule"]
    lines += [_line([escape_latex(table.header[0].capitalize()), *headings]), r"\midrule"]
    for number, ((label, *cells), (depth, stub)) in enumerate(zip(table.rows, stubs, strict=True)):
        borders_nested = number and not depth and any(other for other, _ in stubs[number - 1 : number + 2])
        lines += [r"\midrule"] * bool(number in table.blocks or borders_nested)
        shown = (_cell(table, label, key, cell) for key, cell in zip(keys, cells[part], strict=True))
        lines.append(_line([r"\quad" * depth + escape_latex(stub) + "$^*$" * (label in table.chosen), *shown]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _cell(table: Table, label: str, key: str, cell: str) -> str:
    text = "--" if cell == "-" else re.sub(r"(?<!\w)-(?=\d)", "$-$", escape_latex(cell))
    if (label, key) in table.best:
        text = rf"\textbf{{{text}}}"
    return text + r"\rlap{$^\dagger$}" * ((label, key) in table.significant)


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
