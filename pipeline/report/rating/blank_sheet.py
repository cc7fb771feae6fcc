"""Writing the blind sheet, as CSV or XLSX."""

import csv
import io
import random
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.files.cells import as_text_cell
from pipeline.files.storage import write_bytes
from pipeline.report.rating.labels import LABELS, item_id
from pipeline.text.cleaning import one_line

_WIDTHS = {"id": 15, "sentence": 9, "source": 45, "reference": 45, "candidate": 60, "label": 11, "comment": 25}
_CONTROL = re.compile(r"[\x00-\x1f\ufffe\uffff]")  # which a workbook cannot hold


class ToRate(NamedTuple):
    """A source, with the candidates of all systems."""

    source: str
    reference: str
    candidates: Sequence[str]


def as_shown(text: str) -> str:
    """The text as a cell has it."""
    return _CONTROL.sub(" ", one_line(text)).strip()


def write_sheet(path: Path, sentences: Iterable[ToRate], seed: int) -> int:
    """A row for each distinct candidate, in an order that owes nothing to the systems'. Returns how many."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"rate.sheet={path} must end in .csv or .xlsx.")
    if path.exists():
        raise InputError(
            f"{path} exists, and may hold labels. Read them with labels={path}, or set another rate.sheet."
        )
    rows, shuffler = dict[str, list[str]](), random.Random(seed)
    for number, (source, reference, candidates) in enumerate(sentences, 1):
        distinct = sorted({item_id(source, text): text for text in candidates}.items())
        shuffler.shuffle(distinct)
        for item, text in distinct:
            rows.setdefault(item, [item, str(number), *map(as_shown, (source, reference, text)), "", ""])
    write_bytes(path, (_csv if path.suffix.lower() == ".csv" else _xlsx)([list(_WIDTHS), *rows.values()]))
    return len(rows)


def _csv(rows: list[list[str]]) -> bytes:
    stream = io.StringIO()
    # Quoted, so that a spreadsheet which splits at semicolons too finds no new cell in a sentence.
    csv.writer(stream, quoting=csv.QUOTE_ALL).writerows(map(as_text_cell, row) for row in rows)
    return stream.getvalue().encode("utf-8-sig")  # the mark tells Excel the encoding


def _xlsx(rows: list[list[str]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment
    from openpyxl.worksheet.datavalidation import DataValidation

    book, wrapped = Workbook(), Alignment(wrap_text=True, vertical="top")
    sheet, rubric = book.active, book.create_sheet("rubric")
    sheet.title, sheet.freeze_panes = "candidates", "A2"
    for page, content, widths in ((sheet, rows, _WIDTHS.values()), (rubric, list(LABELS.items()), (11, 100))):
        for row in content:
            page.append(row)
        for column, width in zip(page.columns, widths, strict=True):
            page.column_dimensions[column[0].column_letter].width = width
            for cell in column:  # text, and formatted as such, so that editing it makes no formula either
                cell.data_type, cell.number_format, cell.alignment = "s", "@", wrapped
    letter = sheet.cell(1, rows[0].index("label") + 1).column_letter
    choices = DataValidation("list", f'"{",".join(LABELS)}"', sqref=f"{letter}2:{letter}{len(rows)}", allow_blank=True)
    sheet.add_data_validation(choices)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
