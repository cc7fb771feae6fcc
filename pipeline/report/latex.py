"""Tables for a paper. They need the packages booktabs and graphicx."""

import re
from collections.abc import Mapping, Sequence

from pipeline.report.tables import Table

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", '"': "''", "`": "'"}
    | {"<": "$<$", ">": "$>$", "|": r"$|$\allowbreak{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"±": r"$\pm$", "†": r"$\dagger$", "λ": r"$\lambda$", "τ": r"$\tau$", "ε": r"$\epsilon$"}
)
_SYMBOLS = {"h′m": "$h'_m$", "h′s": "$h'_s$"}
_ARROWS = {"highest": r"$\uparrow$", "lowest": r"$\downarrow$"}
# Of a two-column page, at \small. A table that is wider than the page is shrunk a little, or else divided.
_CHARACTERS_IN_A_COLUMN, _CHARACTERS_IN_A_PAGE = 60, 125


def escape(text: str) -> str:
    """Text that LaTeX prints as it is."""
    text = re.sub(r"-(?=-)", "-{}", " ".join(text.split()).translate(_ESCAPES))
    for symbol, command in _SYMBOLS.items():
        text = text.replace(symbol, command)
    return text


def latex_table(table: Table, name: str, names: Mapping[str, str], as_float: bool = True) -> str:
    """The table under the paper's `names` for its rows, with its caption and the label `tab:NAME`.

    The columns that do not fit on a page go on in further tables of the same number.
    """
    caption = " ".join([f"{table.title}.", *(table.caption or table.notes)])
    rows = [table.header, *([names.get(label, label), *cells] for label, *cells in table.rows)]
    first, *widths = (2 + max(map(len, column)) for column in zip(*rows, strict=True))
    parts = _parts(widths, _CHARACTERS_IN_A_PAGE - first)
    tabulars = [_tabular(table, names, part) for part in parts]
    if not as_float:
        return f"% {' '.join(caption.split())}\n" + "\n\\par\\medskip\n".join(tabulars) + "\n"
    kind = "table" if first + sum(widths) <= _CHARACTERS_IN_A_COLUMN else "table*"
    lines = [r"% Needs \usepackage{booktabs,graphicx}"]
    for number, tabular in enumerate(tabulars):
        lines += [rf"\begin{{{kind}}}[tp]", r"\centering\small"]
        lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%", tabular + "}"]
        if number:
            lines += [r"\addtocounter{table}{-1}", rf"\caption{{{escape(table.title)}, continued.}}"]
        else:
            lines += [rf"\caption{{{escape(caption)}}}", rf"\label{{tab:{re.sub(r'[^A-Za-z0-9]+', '-', name)}}}"]
        lines.append(rf"\end{{{kind}}}")
    return "\n".join(lines) + "\n"


def _parts(widths: Sequence[int], room: int) -> list[slice]:
    """The fewest runs of about equally many columns that each fit."""
    for count in range(1, len(widths)):
        parts = list(map(slice, ends := [len(widths) * part // count for part in range(count + 1)], ends[1:]))
        if all(sum(widths[part]) <= room for part in parts):
            return parts
    return [slice(place, place + 1) for place in range(max(1, len(widths)))]


def _tabular(table: Table, names: Mapping[str, str], part: slice) -> str:
    keys = (list(table.columns) or [""] * (len(table.header) - 1))[part]
    arrows = [_ARROWS.get(table.columns[key].best or "", "") if table.best else "" for key in keys]
    headings = [escape(heading) + arrow for heading, arrow in zip(table.header[1:][part], arrows, strict=True)]
    lines = [rf"\begin{{tabular}}{{l{'r' * len(keys)}}}", r"\toprule"]
    lines += [_line([escape(table.header[0].capitalize()), *headings]), r"\midrule"]
    for number, (label, *cells) in enumerate(table.rows):
        lines += [r"\midrule"] * (number in table.blocks)
        shown = (_cell(table, label, key, cell) for key, cell in zip(keys, cells[part], strict=True))
        lines.append(_line([escape(names.get(label, label)) + "$^*$" * (label in table.chosen), *shown]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _cell(table: Table, label: str, key: str, cell: str) -> str:
    text = "--" if cell == "-" else re.sub(r"-(?=\d)", "$-$", escape(cell))
    if (label, key) in table.best:
        text = rf"\textbf{{{text}}}"
    return text + r"\rlap{$^\dagger$}" * ((label, key) in table.significant)


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
