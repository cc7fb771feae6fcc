"""Opening files that may be compressed, or inside a zip archive, without letting them expand beyond reason."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from pipeline.errors import InputError, first_line

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

COMPRESSED = (".gz", ".bz2", ".xz", ".zst")
MAX_EXPANSION = 200  # times; text compresses 3 to 30 times
_ALWAYS_ALLOWED = 4 << 20  # bytes
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd": zstd.open,
}
_BROKEN = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile, NotImplementedError)


class Member(NamedTuple):
    """A file in a zip archive."""

    archive: Path
    name: str

    def __str__(self) -> str:
        return f"{self.name} in {self.archive}"


File = Path | Member


def suffix_of(file: File) -> str:
    """The file's suffix in lower case, and without that of any compression."""
    name = Path(file.name.lower())
    return (name.with_suffix("") if name.suffix in COMPRESSED else name).suffix


def check_expansion(file: File, packed: int, unpacked: int) -> None:
    """Refuse a file that is far more likely to be a decompression bomb than a corpus."""
    if unpacked > max(_ALWAYS_ALLOWED, MAX_EXPANSION * packed):
        raise InputError(f"{file} expands to over {MAX_EXPANSION} times its size. If it is genuine, unpack it first.")


def zip_members(archive: Path) -> list[Member]:
    """Its files, other than folders and hidden ones."""
    with _errors_named(archive), zipfile.ZipFile(archive) as bundle:
        entries = bundle.infolist()
    check_expansion(archive, archive.stat().st_size, sum(entry.file_size for entry in entries))
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{archive} is protected by a password. Unpack it first.")
    return [Member(archive, e.filename) for e in entries if not (e.is_dir() or Path(e.filename).name.startswith("."))]


@contextlib.contextmanager
def open_bytes(file: File) -> Iterator[IO[bytes]]:
    """The content, decompressed if need be. `read(n)` returns n bytes unless the file ends."""
    with _errors_named(file), contextlib.ExitStack() as stack:
        if isinstance(file, Member):
            stream: Any = stack.enter_context(stack.enter_context(zipfile.ZipFile(file.archive)).open(file.name))
        else:
            stream = stack.enter_context(file.open("rb"))
        start = stream.peek(10)[:10]
        decompress = next((opener for magic, opener in _DECOMPRESSORS.items() if re.match(magic, start)), None)
        yield (
            io.BufferedReader(_Limited(file, stream, stack.enter_context(decompress(stream)))) if decompress else stream
        )


class _Limited(io.RawIOBase):
    def __init__(self, file: File, packed: IO[bytes], unpacked: Any) -> None:
        self.file, self.packed, self.unpacked, self.size = file, packed, unpacked, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self.unpacked.readinto(buffer)
        self.size += count
        if self.packed.seekable():
            check_expansion(self.file, self.packed.tell(), self.size)
        return count


@contextlib.contextmanager
def _errors_named(file: File) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{file} does not exist. Check the path.") from None
    except _BROKEN as error:
        raise InputError(f"cannot read {file}: {first_line(error)}. Check that the file is complete.") from error
