"""LibreTranslate's protocol, so that its clients and translation tools work."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field

from pipeline.api.translator import Translator
from pipeline.errors import InputError, TextError
from pipeline.languages import Languages, closeness, identify
from pipeline.nbest import NBestList
from pipeline.serving.guard import MAX_BATCH_CHARACTERS, MAX_BATCH_TEXTS, MAX_CANDIDATES, Fields
from pipeline.serving.menu import MenuItem
from pipeline.text.literals import prose_of
from pipeline.text.markup.formats import Format

_LEAST_CANDIDATES = 5  # rank 1 depends on N, and should not on asking for a few alternatives
_CLEAR_LETTERS, _CLEAR_LEAD = 12, 10.0  # in a shorter text, or by fewer nats, no other language is recognised
_WEBLATES_PROBE = (["test"], "en", "de")


class DetectRequest(BaseModel):
    """The fields of `POST /detect`."""

    q: str | Annotated[list[str], Field(fail_fast=True)]

    @property
    def texts(self) -> list[str]:
        """The one text or the several."""
        return [self.q] if isinstance(self.q, str) else self.q

    def detected(self, expected: str) -> dict[str, Any]:
        """The texts' language and the confidence in it, on 0 to 100. In doubt it is the expected one."""
        prose = " ".join(prose_of(" ".join(self.texts)[:5000]))
        scores = identify(prose)
        best, of_expected = next(iter(scores)), scores.get(expected, math.inf)
        is_clear = sum(map(str.isalpha, prose)) + 3 * sum(ord(c) > 0x370 for c in prose) >= _CLEAR_LETTERS
        language = best if is_clear and scores[best] - of_expected > _CLEAR_LEAD else expected
        share = math.exp(scores.get(language, -math.inf) - scores[best])
        return {
            "confidence": round(100 * share / sum(math.exp(s - scores[best]) for s in scores.values())),
            "language": language,
        }


class TranslateRequest(DetectRequest):
    """The fields of `POST /translate`."""

    source: Annotated[str, Field(max_length=20)]
    target: Annotated[str, Field(max_length=20)]
    format: Annotated[Format | None, BeforeValidator(lambda value: value or None)] = None
    alternatives: Annotated[int, Field(ge=0, lt=MAX_CANDIDATES), BeforeValidator(lambda value: value or 0)] = 0


@dataclass(frozen=True)
class LibreTranslate:
    """The protocol's three routes, under one method."""

    translator: Translator
    choice: MenuItem
    answers_weblates_probe: bool

    def languages(self) -> list[dict[str, Any]]:
        """The reply to `GET /languages`."""
        import langcodes

        source, target = self.translator.languages
        return [
            {"code": code, "name": langcodes.get(code).display_name(), "targets": targets}
            for code, targets in ((source, [target]), (target, []))
        ]

    def detect(self, fields: Fields) -> list[dict[str, Any]]:
        """The reply to `POST /detect`."""
        return [DetectRequest(**fields).detected(self.translator.languages[0])]

    def translate(self, fields: Fields) -> dict[str, Any]:
        """The reply to `POST /translate`."""
        asked, languages = TranslateRequest(**fields), self.translator.languages
        is_probe = (asked.q, asked.source, asked.target) == _WEBLATES_PROBE
        if is_probe and self.answers_weblates_probe and languages != ("en", "de"):
            return {"translatedText": ["Test"]}
        detected = _check(asked, languages)
        versions = [list(dict.fromkeys(nbest.whole_translations().texts)) for nbest in self._lists(asked)]
        reply: dict[str, list[Any]] = {"translatedText": [texts[0] for texts in versions]}
        if asked.alternatives:
            reply["alternatives"] = [texts[1 : 1 + asked.alternatives] for texts in versions]
        if detected:
            reply["detectedLanguage"] = [detected] * len(versions)
        return {name: values[0] if isinstance(asked.q, str) else values for name, values in reply.items()}

    def _lists(self, asked: TranslateRequest) -> list[NBestList]:
        options = self.choice.options(max(_LEAST_CANDIDATES, asked.alternatives + 1))
        if asked.format:
            options["format"] = asked.format
        if "retrieval.matches" in options:  # the protocol cannot mark a fuzzy match
            options["retrieval.matches"] = 0
        try:
            return self.translator.translate(asked.texts, "knn", options)
        except TextError as error:
            raise InputError(f"q{'' if isinstance(asked.q, str) else [error.place]}: {error.reason}") from error


def _check(asked: TranslateRequest, languages: Languages) -> dict[str, Any] | None:
    """Refuse too much text, and other languages. Returns the detected language if that was asked for."""
    if sum(map(len, asked.texts)) > MAX_BATCH_CHARACTERS or len(asked.texts) > MAX_BATCH_TEXTS:
        raise InputError(
            f"q may have {MAX_BATCH_CHARACTERS:,} characters in {MAX_BATCH_TEXTS:,} texts. Send it in parts."
        )
    detected = asked.detected(languages[0]) if asked.source == "auto" else None
    source = detected["language"] if detected else asked.source
    if not (closeness(source, languages[0]) and closeness(asked.target, languages[1])):
        seen = f" The text seems to be {source}." if detected else ""
        raise InputError(f"this server translates source={languages[0]} to target={languages[1]} only.{seen}")
    return detected
