"""What every kind of input offers."""

import contextlib
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO

from pipeline.corpus.records import Record
from pipeline.errors import InputError
from pipeline.files.paths import user_path
from pipeline.files.unpacking import open_bytes, suffix_of
from pipeline.languages import Languages, closeness
from pipeline.nbest import NBestList

TOOL = "pknn"
"""Signs what is added to a file."""


@dataclass(frozen=True)
class Given:
    """The input that a command names, and how to read it."""

    path: str
    """`-` is standard input."""
    languages: Languages
    encoding: str | None = None
    column: str | None = None
    skips_bad_lines: bool = False

    @property
    def name(self) -> str:
        """As messages call it."""
        return "standard input" if self.path == "-" else self.path

    @property
    def suffix(self) -> str:
        """In lower case, and without that of any compression."""
        return suffix_of(user_path(self.path))

    @property
    def is_live(self) -> bool:
        """Whether its text may arrive bit by bit, as through a pipe."""
        return self.path == "-" or not user_path(self.path).is_file()

    def opened(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        """Its bytes, as a stream."""
        return contextlib.nullcontext(sys.stdin.buffer) if self.path == "-" else open_bytes(user_path(self.path))

    def content(self) -> bytes:
        """All its bytes."""
        with self.opened() as stream:
            content = stream.read()
        if not content:
            raise InputError(f"{self.name} is empty. Check the path, and never redirect the output to the input.")
        return content

    def check_language(self, side: int, stated: str | None) -> None:
        """Refuse a file that states another source (0) or target (1) language than the run's."""
        role, ours = ("source", "target")[side], self.languages[side]
        if stated and not closeness(stated, ours):
            raise InputError(
                f"{self.name} has the {role} language {stated}, and this run's is {ours}. "
                f"Correct the file, or choose a model and a domain.{role}_lang that fit it."
            )


class Input(ABC):
    """Texts to translate."""

    def __init__(self, given: Given) -> None:
        self.given = given

    @abstractmethod
    def records(self) -> Iterator[Record]:
        """The texts in order, as the model is to get them. They can be read once."""

    def restored(self, number: int, nbest: NBestList) -> NBestList:
        """The list of the text with this number, spelt as the file spells its texts."""
        return nbest


class BilingualFile(Input):
    """A file with a place for each text's translation."""

    @abstractmethod
    def filled(self, lists: Sequence[NBestList]) -> bytes:
        """The same file with the lists in it, one for each record."""


def some_lines(lines: Sequence[int]) -> str:
    """For a message, as in "lines 3, 8 and more"."""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:10]))}{' and more' * (len(lines) > 10)}"
