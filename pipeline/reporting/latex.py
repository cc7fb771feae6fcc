"""Tables for a paper. They need the packages booktabs and graphicx."""

import re
from collections.abc import Mapping

from pipeline.reporting.tables import Table

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", '"': "''", "`": "'"}
    | {"<": "$<$", ">": "$>$", "|": r"$|$\allowbreak{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"±": r"$\pm$", "†": r"$\dagger$", "λ": r"$\lambda$", "τ": r"$\tau$", "ε": r"$\epsilon$"}
)
_SYMBOLS = {"h′m": "$h'_m$", "h′s": "$h'_s$"}
_ARROWS = {"highest": r"$\uparrow$", "lowest": r"$\downarrow$"}
_CHARACTERS_IN_A_COLUMN = 60  # of a two-column page, at \small


def escape(text: str) -> str:
    """Text that LaTeX prints as it is."""
    text = re.sub(r"-(?=-)", "-{}", " ".join(text.split()).translate(_ESCAPES))
    for symbol, command in _SYMBOLS.items():
        text = text.replace(symbol, command)
    return text


def latex_table(table: Table, name: str, names: Mapping[str, str], as_float: bool = True) -> str:
    """The table under the paper's `names` for its rows, with its caption and the label `tab:NAME`."""
    caption = " ".join([f"{table.title}.", *(table.caption or table.notes)])
    tabular = _tabular(table, names)
    if not as_float:
        return "\n".join([f"% {' '.join(caption.split())}", *tabular, ""])
    rows = [table.header, *([names.get(label, label), *cells] for label, *cells in table.rows)]
    width = sum(2 + max(map(len, column)) for column in zip(*rows, strict=True))
    kind = "table" if width <= _CHARACTERS_IN_A_COLUMN else "table*"
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        rf"\begin{{{kind}}}[tp]",
        r"\centering\small",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        *tabular[:-1],
        tabular[-1] + "}",
        rf"\caption{{{escape(caption)}}}",
        rf"\label{{tab:{re.sub(r'[^A-Za-z0-9]+', '-', name)}}}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def _tabular(table: Table, names: Mapping[str, str]) -> list[str]:
    keys = list(table.columns) or [""] * (len(table.header) - 1)
    arrows = [_ARROWS.get(table.columns[key].best or "", "") if table.best else "" for key in keys]
    headings = [escape(heading) + arrow for heading, arrow in zip(table.header[1:], arrows, strict=True)]
    lines = [rf"\begin{{tabular}}{{l{'r' * len(keys)}}}", r"\toprule"]
    lines += [_line([escape(table.header[0].capitalize()), *headings]), r"\midrule"]
    for number, (label, *cells) in enumerate(table.rows):
        lines += [r"\midrule"] * (number in table.blocks)
        name = escape(names.get(label, label)) + "$^*$" * (label in table.chosen)
        lines.append(_line([name, *(_cell(table, label, key, cell) for key, cell in zip(keys, cells, strict=True))]))
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _cell(table: Table, label: str, key: str, cell: str) -> str:
    text = "--" if cell == "-" else re.sub(r"-(?=\d)", "$-$", escape(cell))
    if (label, key) in table.best:
        text = rf"\textbf{{{text}}}"
    return text + r"\rlap{$^\dagger$}" * ((label, key) in table.significant)


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
