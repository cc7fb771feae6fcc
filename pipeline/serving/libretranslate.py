"""LibreTranslate's protocol, so that its clients and translation tools work."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from pipeline.errors import InputError
from pipeline.languages import Languages, closeness
from pipeline.nbest import NBestList
from pipeline.serving.guard import MAX_CANDIDATES, MAX_CHARACTERS, MAX_LINES

_LEAST_CANDIDATES = 5  # rank 1 depends on N, and should not on asking for a few alternatives
_LINE = re.compile(r"\S(?:[^\r\n]*\S)?")


class Asked(BaseModel):
    """The fields of `POST /translate`."""

    q: str | list[str]
    source: Annotated[str, Field(max_length=20)]
    target: Annotated[str, Field(max_length=20)]
    format: Literal["text", "html"] = "text"
    alternatives: Annotated[int, Field(ge=0, lt=MAX_CANDIDATES)] = 0

    @property
    def texts(self) -> list[str]:
        """One or several."""
        return [self.q] if isinstance(self.q, str) else self.q

    def check(self, languages: Languages) -> None:
        """Refuse other languages, and too much text."""
        if not closeness(self.target, languages[1]) or not (
            self.source == "auto" or closeness(self.source, languages[0])
        ):
            raise InputError(f"this server translates source={languages[0]} to target={languages[1]} only.")
        lines = sum(len(_LINE.findall(text)) or 1 for text in self.texts)
        if sum(map(len, self.texts)) > MAX_CHARACTERS or lines > MAX_LINES:
            raise InputError(f"q may have {MAX_CHARACTERS:,} characters in {MAX_LINES} lines. Send it in parts.")


def answer(asked: Asked, source_lang: str, translate: Callable[[list[str], int], list[NBestList]]) -> dict[str, Any]:
    """Each line is translated by itself, and the white space between lines stays."""
    lines = list(dict.fromkeys(line for text in asked.texts for line in _LINE.findall(text)))
    size = max(_LEAST_CANDIDATES, asked.alternatives + 1)
    found = {line: nbest.texts for line, nbest in zip(lines, translate(lines, size), strict=True)}

    def at_rank(text: str, rank: int) -> str:
        return _LINE.sub(lambda line: found[line[0]][rank % len(found[line[0]])], text)

    versions = [list(dict.fromkeys(at_rank(text, rank) for rank in range(size))) for text in asked.texts]
    fields: dict[str, list[Any]] = {"translatedText": [own[0] for own in versions]}
    if asked.alternatives:
        fields["alternatives"] = [own[1 : 1 + asked.alternatives] for own in versions]
    if asked.source == "auto":  # nothing is detected, as there is one source language
        fields["detectedLanguage"] = [{"confidence": 0.0, "language": source_lang}] * len(versions)
    return {name: values[0] if isinstance(asked.q, str) else values for name, values in fields.items()}


def described(languages: Languages) -> list[dict[str, Any]]:
    """For `GET /languages`."""
    import langcodes

    return [
        {"code": code, "name": langcodes.get(code).display_name(), "targets": targets}
        for code, targets in zip(languages, ([languages[1]], []), strict=True)
    ]
