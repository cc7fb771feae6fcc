"""Reading a sheet back, however a spreadsheet has saved it."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from pipeline.corpus.delimited import delimited_rows
from pipeline.corpus.records import Reading
from pipeline.corpus.tables import Row
from pipeline.errors import InputError, first_line
from pipeline.files.cells import from_text_cell
from pipeline.files.reading import Encoding, read_start
from pipeline.files.unpacking import zip_members
from pipeline.report.rating.labels import ITEM_ID, LABELS, item_id
from pipeline.text.cleaning import one_line

_SPELLINGS = {spelling: label for label in LABELS for spelling in (label, label[0])}


class SheetRow(NamedTuple):
    """A candidate, and its label unless that is still empty."""

    place: str
    """The file and line, for messages."""
    item: str
    source: str
    candidate: str
    label: str | None


def read_sheet(path: Path, encoding: Encoding) -> list[SheetRow]:
    """The rows under a header that has `label`, and either `id` or both `source` and `candidate`."""
    if not path.is_file():
        raise InputError(f"labels: {path} is not a file. Check the path.")
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path} is of a kind that cannot be read. Save it as XLSX or CSV.")
    if path.suffix.lower() == ".xlsx":
        found = _labelled_in_workbook(path)
    else:
        found = list(_labelled_rows(f"{path}, line", _delimited(path, encoding), is_workbook=False))
    if not found:
        raise InputError(f"{path} has no rows under a header with label and id, or with label, source and candidate.")
    return found


def _is_header(names: list[str]) -> bool:
    return "label" in names and ("id" in names or {"source", "candidate"} <= set(names))


def _delimited(path: Path, encoding: Encoding) -> Iterable[Row]:
    """The header shows the separator. The rows may not, since some programs leave out empty cells at the end."""
    for line in read_start(path, encoding).casefold().split("\n"):
        for separator in ",;\t|":
            if _is_header([name.strip().strip('"').strip() for name in line.split(separator)]):
                return delimited_rows(path, separator, Reading(("", ""), encoding))
    return ()


def _labelled_in_workbook(path: Path) -> list[SheetRow]:
    """It is read row by row, so a formatted cell far from the others costs nothing."""
    import openpyxl

    zip_members(path)  # checks how far it expands
    found: list[SheetRow] = []
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:  # of styles, which hold no text
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # which reach as far as any formatted cell
                rows = (Row(line, list(cells)) for line, cells in enumerate(sheet.values, 1) if any(cells))
                found += _labelled_rows(f'{path}, sheet "{sheet.title}", row', rows, is_workbook=True)
    except (KeyError, ValueError, TypeError, SyntaxError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a complete XLSX workbook ({first_line(error)}). Save it again.") from error
    return found


def _labelled_rows(place: str, rows: Iterable[Row], is_workbook: bool) -> Iterator[SheetRow]:
    header: list[str] = []
    above = None
    for line, cells in rows:
        texts = ["" if cell is None else one_line(str(cell)).strip() for cell in cells]
        if _is_header(names := [text.casefold() for text in texts]):
            if names.count("label") > 1:
                raise InputError(f"{place} {line} has two columns called label. Give each rater a file.")
            header = names
        elif not header:
            above = above or (line if any(map(ITEM_ID.fullmatch, names)) else None)
        elif any(texts):
            row = dict(zip(header, texts if is_workbook else map(from_text_cell, texts), strict=False))
            yield from _row(f"{place} {line}", row)
    if above and header:
        raise InputError(f"{place} {above} stands above the header, as after sorting. Move the header to the top.")


def _row(place: str, cells: dict[str, str]) -> Iterator[SheetRow]:
    item, written = cells.get("id", "").casefold(), cells.get("label", "")
    source, candidate = cells.get("source", ""), cells.get("candidate", "")
    label = _SPELLINGS.get(re.sub(r"\W", "", written.casefold()))
    if written and not label:
        raise InputError(f"{place}: {written[:30]!r} is no label. Write {', '.join(LABELS)}, or nothing.")
    if ITEM_ID.fullmatch(item):
        yield SheetRow(place, item, source, candidate, label)
    elif source:
        yield SheetRow(place, item_id(source, candidate), source, candidate, label)
    elif label:  # and otherwise it is a note, such as a total
        raise InputError(f"{place} has a label, but neither an id nor a source. Put them back, or delete the row.")
