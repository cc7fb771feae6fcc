"""What every reader takes and yields."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeline.files.reading import BAD_BYTE, UNICODE, Encoding
from pipeline.languages import Languages

log = logging.getLogger(__name__)


class Record(NamedTuple):
    """A source sentence, its translations, and the line of the file that it starts on."""

    line: int
    source: str
    references: tuple[str, ...]

    @property
    def is_text(self) -> bool:
        """False if any of its bytes could not be decoded."""
        return not any(BAD_BYTE in text for text in (self.source, *self.references))


@dataclass(frozen=True)
class Reading:
    """How to read files, and what the readers then say of them."""

    languages: Languages
    """As the user spelt them, since `pt-BR` chooses among a file's varieties of Portuguese."""
    encoding: Encoding = UNICODE
    columns: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    warned: set[str] = field(default_factory=set)

    def warn(self, message: str) -> None:
        """Once, however often the file is read."""
        if message not in self.warned:
            self.warned.add(message)
            log.warning("%s", message)
