"""Rows of TSV and CSV files."""

import collections
import csv
import itertools
import re
from collections.abc import Iterator, Sequence

from pipeline.corpus.records import Reading, Record
from pipeline.corpus.tables import Row, read_table
from pipeline.errors import InputError
from pipeline.files.reading import MAX_LINE, Encoding, read_lines, read_start
from pipeline.files.unpacking import File, suffix_of

_SAMPLE_LINES = 200
_LINES_IN_A_CELL = 50
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_SEPARATOR_NAMES = {"\t": "tabs", "|||": "|||", ";": "semicolons", ",": "commas", "|": "bars"}


def separator_of(file: File, encoding: Encoding) -> str | None:
    """The one that cuts most lines into equally many cells. In any file but a CSV, commas and the like are text."""
    lines = [line for line in read_start(file, encoding).split("\n")[:_SAMPLE_LINES] if line.strip()]
    if lines and (declared := re.fullmatch(r"sep=(.)\r?", lines[0])):  # Excel's hint
        return declared[1]
    shares = {}
    for separator in _SEPARATOR_NAMES if suffix_of(file) == ".csv" else ("\t", "|||"):
        quoted = rf'(^|(?<={re.escape(separator)})) ?"(?:[^"]|"")*"(?={re.escape(separator)}|\r?$)'
        rows = re.sub(quoted, "", "\n".join(lines), flags=re.MULTILINE).split("\n")
        counts = collections.Counter(row.count(separator) for row in rows if separator in row)
        shares[separator] = max(counts.values(), default=0) / len(rows)
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] >= 0.5 else "\t" if suffix_of(file) == ".tsv" else None


def read_delimited(files: Sequence[File], reading: Reading) -> Iterator[Record]:
    """A table with any common separator."""
    (file,) = files
    separator = separator_of(file, reading.encoding)
    if separator is None:
        raise InputError(f"{file} has no columns. Separate the languages by tabs, commas or semicolons.")
    reading.notes.append(f"separated by {_SEPARATOR_NAMES.get(separator, separator)}")
    lines = read_lines(file, reading.encoding)
    rows = _loose_rows(lines, separator) if separator in ("\t", "|||") else _csv_rows(str(file), lines, separator)
    return read_table(str(file), (row for row in rows if row.line > 1 or row.cells[:1] != ["sep="]), reading)


def _csv_rows(name: str, lines: Iterator[str], separator: str) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    reader, line = (
        csv.reader((f"{line}\n" for line in lines), delimiter=separator, strict=True, skipinitialspace=True),
        1,
    )
    try:
        for cells in reader:
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line} is not valid CSV ({error}). Put a cell that holds a quotation mark in quotation "
            "marks, and double the inner ones."
        ) from error


def _loose_rows(lines: Iterator[str], separator: str) -> Iterator[Row]:
    """Quotation marks are text, and must not swallow later lines, unless a spreadsheet added them."""
    ahead = collections.deque(itertools.islice(lines, _SAMPLE_LINES))
    counts = collections.Counter(line.count(separator) + 1 for line in ahead if separator in line)
    width = max(counts, key=lambda count: (counts[count], count), default=2)
    whole = (line.split(separator) for line in ahead if line.count(separator) + 1 == width)
    cells = [cell for row in whole for cell in row if cell]
    bare = [cell for cell in cells if not (cell.startswith('"') or cell.endswith('"'))]
    # Some programs quote every cell. Others quote all that hold a comma, so one bare comma rules that out.
    always = all(_QUOTED.fullmatch(cell) or re.fullmatch(r"[-\d.]+", cell) for cell in cells)
    marks = '"' + "".join(mark for mark in ",;" if not any(mark in cell or '"' in cell for cell in bare))

    def unquoted(cell: str) -> str:
        match = _QUOTED.fullmatch(cell.strip())
        return match[1].replace('""', '"') if match and (always or any(mark in match[1] for mark in marks)) else cell

    number = 1
    while ahead:
        ahead.extend(itertools.islice(lines, max(0, _LINES_IN_A_CELL - len(ahead))))
        line = ahead[0]
        row, used = line.split(separator), 1
        if '"' in line:
            row, used = _quoted_row(ahead, separator, width) or (list(map(unquoted, row)), 1)
        yield Row(number, row)
        number += used
        for _ in range(used):
            ahead.popleft()


def _quoted_row(lines: Sequence[str], separator: str, width: int) -> tuple[list[str], int] | None:
    """The first row and its number of lines, if only quoted line breaks or tabs can explain a wrong number of cells."""
    if separator != "\t":
        return None
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    spanned = list(itertools.islice(lines, reader.line_num))
    is_explained = any(line.count(separator) + 1 != width for line in spanned if line)
    return (cells, len(spanned)) if len(cells) == width and is_explained else None
