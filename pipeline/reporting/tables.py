"""Tables, and their Markdown, CSV and LaTeX."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tabulate import tabulate

from pipeline.metrics.surface import Scores
from pipeline.reporting import columns


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    data: list[dict[str, str | float | None]]
    """The same rows unrounded, for the CSV."""
    notes: list[str] = field(default_factory=list)

    def text(self) -> str:
        return "\n".join([self.title, self._tabulate(self.rows, "simple"), *self.notes])

    def markdown(self) -> str:
        rows = [[_escape_markdown(row[0]), *row[1:]] for row in self.rows]
        paragraphs = [f"### {_escape_markdown(self.title)}", self._tabulate(rows, "pipe")]
        return "\n\n".join([*paragraphs, *map(_escape_markdown, self.notes)]) + "\n"

    def latex(self) -> str:
        comments = "".join(f"% {' '.join(line.split())}\n" for line in (self.title, *self.notes))
        return comments + self._tabulate(self.rows, "latex_booktabs").replace("±", r"$\pm$") + "\n"

    def csv(self) -> str:
        stream = io.StringIO()
        writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in self.data for key in row)))
        writer.writeheader()
        for row in self.data:
            # A spreadsheet would run a name that starts like a formula.
            writer.writerow(
                {key: re.sub(r"^(?=[=+@-])", "'", v) if isinstance(v, str) else v for key, v in row.items()}
            )
        return stream.getvalue()

    def _tabulate(self, rows: list[list[str]], style: str) -> str:
        alignment = ["left"] + ["right"] * (len(self.header) - 1)
        return tabulate(rows, self.header, style, disable_numparse=True, colalign=alignment)


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*|<>\[\]&$]|\b_|_\b)", r"\\\1", " ".join(text.split()))


def score_table(
    title: str,
    keys: Sequence[str],
    means: Mapping[str, Scores],
    spreads: Mapping[str, Scores] | None = None,
    notes: Sequence[str] = (),
) -> Table:
    keys = columns.present(keys, means.values())
    rows, data = [], []
    for label, scores in means.items():
        spread = {key: value for key, value in (spreads or {}).get(label, {}).items() if key in keys}
        cells = [
            columns.rounded(key, scores.get(key)) + (f" ± {columns.rounded(key, spread[key])}" if key in spread else "")
            for key in keys
        ]
        rows.append([label, *cells])
        data.append(
            {
                "method": label,
                **{key: scores.get(key) for key in keys},
                **{f"{key}_sd": v for key, v in spread.items()},
            }
        )
    if any("±" in cell for row in rows for cell in row[1:]):
        notes = [*notes, "± is the standard deviation over seeds."]
    return Table(title, ["method", *map(columns.heading, keys)], rows, data, list(notes))
