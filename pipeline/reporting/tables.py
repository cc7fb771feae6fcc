"""Tables, and their Markdown, CSV and LaTeX."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tabulate import tabulate

from pipeline.files.cells import as_text_cell
from pipeline.files.storage import write_text
from pipeline.metrics.base import Scores
from pipeline.reporting.columns import Columns, rounded


@dataclass(frozen=True)
class Table:
    """Cells as they are shown, with the values behind them."""

    title: str
    header: list[str]
    rows: list[list[str]]
    data: list[dict[str, str | float | None]]
    """The same rows unrounded, for the CSV."""
    notes: list[str] = field(default_factory=list)
    columns: Columns = field(default_factory=dict)

    def text(self) -> str:
        """The table as plain text, for a terminal."""
        return "\n".join([self.title, self._tabulate(self.rows, "simple"), *self.notes])

    def markdown(self) -> str:
        """The table as Markdown, with users' names escaped."""
        rows = [[_escape_markdown(row[0]), *row[1:]] for row in self.rows]
        paragraphs = [f"### {_escape_markdown(self.title)}", self._tabulate(rows, "pipe")]
        return "\n\n".join([*paragraphs, *map(_escape_markdown, self.notes)]) + "\n"

    def latex(self) -> str:
        """A booktabs table."""
        comments = "".join(f"% {' '.join(line.split())}\n" for line in (self.title, *self.notes))
        return comments + self._tabulate(self.rows, "latex_booktabs").replace("±", r"$\pm$") + "\n"

    def csv(self) -> str:
        """Unrounded."""
        stream = io.StringIO()
        writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in self.data for key in row)))
        writer.writeheader()
        for row in self.data:
            writer.writerow({key: as_text_cell(v) if isinstance(v, str) else v for key, v in row.items()})
        return stream.getvalue()

    def write(self, folder: Path, name: str) -> None:
        """As Markdown, CSV and LaTeX."""
        for suffix, text in (("md", self.markdown()), ("csv", self.csv()), ("tex", self.latex())):
            write_text(folder / f"{name}.{suffix}", text)

    def _tabulate(self, rows: list[list[str]], style: str) -> str:
        alignment = ["left"] + ["right"] * (len(self.header) - 1)
        return tabulate(rows, self.header, style, disable_numparse=True, colalign=alignment)


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*|<>\[\]&$]|\b_|_\b)", r"\\\1", " ".join(text.split()))


def score_table(
    title: str, shown: Columns, means: Mapping[str, Scores], spreads: Mapping[str, Scores], notes: Sequence[str] = ()
) -> Table:
    """A row for each label in `means`."""
    rows, data = [], []
    for label, scores in means.items():
        spread = {key: value for key, value in spreads.get(label, {}).items() if key in shown}
        cells = {key: rounded(column, scores.get(key)) for key, column in shown.items()}
        cells |= {key: f"{cells[key]} ± {rounded(shown[key], value)}" for key, value in spread.items()}
        rows.append([label, *cells.values()])
        deviations = {f"{key}_sd": value for key, value in spread.items()}
        data.append({"method": label, **{key: scores.get(key) for key in shown}, **deviations})
    if any("±" in cell for row in rows for cell in row[1:]):
        notes = [*notes, "± is the standard deviation over seeds."]
    return Table(title, ["method", *(column.heading for column in shown.values())], rows, data, list(notes), shown)
