"""The one place where users' bytes become text."""

import codecs
import contextlib
import functools
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import IO, Any, NamedTuple

from pipeline.errors import InputError
from pipeline.files.storage import JsonDecoder
from pipeline.files.unpacking import File, open_bytes

MAX_LINE = 1_000_000  # characters
ENCODING_CURE = "Save the file as UTF-8, or name its encoding, as in domain.encoding=cp1252."
_BLOCK = 1 << 16  # bytes
BAD_BYTE = "\ufdd0"  # stands for bytes that are not text; Unicode keeps it for such private use
codecs.register_error("pknn.mark", lambda error: (BAD_BYTE, error.end))
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_SURROGATES = re.compile(r"\\(?:\\|u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w|(?P<half>u[dD][89a-fA-F]\w\w))")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class Encoding(NamedTuple):
    """How to decode a file."""

    name: str | None = None
    """The encoding of files that are not Unicode."""
    strict: bool = True
    """If not, a line with bad bytes is passed on with BAD_BYTE in their place, for the caller to drop."""


UNICODE = Encoding()


def read_lines(file: File, encoding: Encoding = UNICODE, limit: int = MAX_LINE) -> Iterator[str]:
    """Lines without their ends. Only LF ends a line, or CR in a file that has no LF."""
    for number, line in enumerate(split_lines(read_chunks(file, encoding), limit), 1):
        if len(line) > limit:
            raise InputError(f"{file}, line {number} has over {limit:,} characters. Put one sentence on each line.")
        yield line


def split_lines(chunks: Iterable[str], limit: int) -> Iterator[str]:
    """The lines of a text that comes in pieces. One over the limit is given as soon as that shows, without its end."""
    rest, is_overlong = "", False
    for chunk in chunks:
        *lines, rest = (rest + chunk).split("\n")
        if is_overlong and lines:
            lines, is_overlong = lines[1:], False
        yield from (line.lstrip("\ufeff").rstrip("\r") for line in lines)
        if len(rest) > limit and not is_overlong:
            yield rest
            is_overlong = True
        if is_overlong:
            rest = ""
    if rest:
        yield rest.lstrip("\ufeff").rstrip("\r")


def read_chunks(file: File, encoding: Encoding = UNICODE) -> Iterator[str]:
    """The text in pieces, for formats whose lines can be of any length."""
    with open_bytes(file) as stream:
        yield from decode_chunks(stream, str(file), encoding)


def decode_chunks(stream: IO[bytes], name: str, encoding: Encoding, is_live: bool = False) -> Iterator[str]:
    """As `read_chunks`, from a stream. Text from one that `is_live`, such as a pipe, is given as it arrives."""
    read = functools.partial(getattr(stream, "read1", stream.read) if is_live else stream.read, _BLOCK)
    first, line = read(), 1
    while b"\n" not in first and len(first) < _BLOCK and (more := read()):
        first += more
    codec = encoding_of(first, encoding.name)
    decoder, start = codecs.getincrementaldecoder(codec)("pknn.mark"), first.decode(codec, "ignore")
    line_end = "\r" if "\r" in start and "\n" not in start else "\n"
    for block in itertools.chain([first], iter(read, b""), [b""]):
        text = decoder.decode(block, final=not block).replace("\0", BAD_BYTE).replace(line_end, "\n")
        if encoding.strict and BAD_BYTE in text:
            line += text.count("\n", 0, text.index(BAD_BYTE))
            raise InputError(f"{name}, line {line} is not {codec.upper()} text. {ENCODING_CURE}")
        line += text.count("\n")
        if text:
            yield text


def read_start(file: File, encoding: Encoding = UNICODE) -> str:
    """Enough of the text to tell its format."""
    return next(read_chunks(file, encoding._replace(strict=False)), "").lstrip("\ufeff")


def read_text(file: File, encoding: Encoding = UNICODE) -> str:
    """The whole text, with LF for each line end."""
    return "".join(read_chunks(file, encoding)).replace("\r\n", "\n").lstrip("\ufeff")


def read_json_lines(
    path: File, encoding: Encoding = UNICODE, limit: int = MAX_LINE
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Line numbers and objects; blank lines hold no record."""
    decoder = JsonDecoder(strict=False)
    for number, line in enumerate(read_lines(path, encoding, limit), 1):
        if not line.strip():
            continue
        try:
            record = decoder.decode(with_whole_characters(line, f"{path}, line {number}", encoding))
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {number} is not JSON ({error.msg}). Write one complete object on each line."
            ) from error
        if not isinstance(record, dict):
            raise InputError(f"{path}, line {number} is not a JSON object. Write one object on each line.")
        yield number, record


def with_whole_characters(json_text: str, where: str, encoding: Encoding) -> str:
    """JSON can spell half of a UTF-16 pair, which is no more text than a bad byte is."""

    def checked(escape: re.Match[str]) -> str:
        if escape["half"] and encoding.strict:
            raise InputError(f"{where} has the lone surrogate {escape[0]}. Delete it, or complete its pair.")
        return BAD_BYTE if escape["half"] else escape[0]

    return _SURROGATES.sub(checked, json_text)


def encoding_of(head: bytes, named: str | None) -> str:
    """The codec for a file that starts so. `named` counts only if the file is not Unicode."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    declared = _XML_DECLARATION.match(head)
    if declared and not named and not declared[1].lower().startswith(b"utf"):
        with contextlib.suppress(LookupError):
            named = codecs.lookup(declared[1].decode()).name
    # Text holds no NUL, but UTF-16 has one in each space and line end, always on the same side.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(1, len(head) / 100) + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        start = codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return named or "utf-8"
    # Legacy text is all but never valid UTF-8, so a corpus may mix the two.
    return named if named and start.isascii() else "utf-8"
