"""What the page asks for. These routes are internal."""

import dataclasses
import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fastapi import Response
from pydantic import BaseModel, ConfigDict, Field

from pipeline.api.translator import Translator
from pipeline.corpus.texts import Pair
from pipeline.errors import InputError, TextError
from pipeline.hardware.machine import library_versions
from pipeline.languages import Languages
from pipeline.nbest import NBestList
from pipeline.scoring.bleu import may_lack_orders
from pipeline.scoring.surface import ListStatistics
from pipeline.serving.guard import MAX_CANDIDATES, MAX_CHARACTERS, Fields
from pipeline.serving.menu import MenuItem, caption
from pipeline.text.cleaning import one_line
from pipeline.text.literals import has_words

_SHOWN_PAIRS = 50

Text = Annotated[str, Field(max_length=MAX_CHARACTERS)]
Drift = Callable[[NBestList], float | None]
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class _Pair(BaseModel):
    model_config = ConfigDict(extra="forbid")
    source: str
    target: str

    @property
    def stored(self) -> tuple[str, str]:
        return one_line(self.source), one_line(self.target)


class _NewPair(_Pair):
    source: Text
    target: Text = ""


class _Asked(_NewPair):
    """For a list, `target` is its prefix."""

    method: str
    candidates: Annotated[int, Field(ge=1, le=MAX_CANDIDATES)] = 5
    diversity: Annotated[float, Field(allow_inf_nan=False)] | None = None


class _Explained(_Asked):
    target: Annotated[str, Field(max_length=4 * MAX_CHARACTERS)]  # a candidate may be longer than its source


class _Search(BaseModel):
    query: Text = ""


@dataclasses.dataclass(frozen=True)
class PageRoutes:
    """Each method answers one route."""

    translator: Translator
    menu: dict[str, MenuItem]
    drift: Drift | None = None

    def about(self, fields: Fields) -> dict[str, Any]:
        """The languages, the limits and the methods."""
        methods = {}
        for name, choice in self.menu.items():
            slider = {"key": choice.key, "grid": choice.grid, "value": choice.values.get(choice.key or "")}
            methods[name] = slider | caption(name)._asdict()
        limits = {"characters": MAX_CHARACTERS, "candidates": MAX_CANDIDATES}
        return {"languages": self.translator.languages, "limits": limits, "methods": methods}

    def nbest(self, fields: Fields) -> dict[str, Any]:
        """A list, and its figures."""
        asked, language = _Asked(**fields), self.translator.languages[1]
        try:
            (found,) = self.translator.translate([asked.source], "knn", self._options(asked), prefixes=[asked.target])
        except TextError as error:
            raise InputError(error.reason) from error
        generated = found.without_fuzzy()
        return {
            "list": [[entry.text, entry.score, found.remark(entry)] for entry in found.candidates],
            "dp": ListStatistics([generated.texts], [], language).summary()["dp"],
            "is_short": may_lack_orders([generated.texts], language),
            "drift": self.drift and self.drift(generated),
            "why_few": _why_few(found, asked.candidates),
        }

    def explain(self, fields: Fields) -> list[dict[str, Any]]:
        """A candidate's tokens."""
        asked = _Explained(**fields)
        tokens = self.translator.explain(asked.source, asked.target, "knn", self._options(asked))
        return list(map(dataclasses.asdict, tokens))

    def saved(self, fields: Fields) -> dict[str, Any]:
        """The newest of the saved pairs that hold every word of the query."""
        words, pairs = one_line(_Search(**fields).query).casefold().split(), self.translator.added()
        found = [pair for pair in reversed(pairs) if all(word in " ".join(pair).casefold() for word in words)]
        return {"count": len(pairs), "found": len(found), "pairs": found[:_SHOWN_PAIRS]}

    def save(self, fields: Fields) -> dict[str, Any]:
        """Saving a pair twice stores it once, so that one undo takes it back."""
        pair = _NewPair(**fields).stored
        is_new = pair not in self.translator.added()
        if is_new and not self.translator.add([pair]):
            raise InputError("this pair cannot be stored: a side is empty, or too long for the model.")
        return {"is_new": is_new}

    def remove(self, fields: Fields) -> dict[str, Any]:
        """Take a saved pair back. What the datastore was built with stays."""
        self.translator._withdraw(_Pair(**fields).stored)
        return {}

    def export(self, fields: Fields) -> Response:
        """The saved pairs as TMX."""
        return Response(_as_tmx(self.translator.added(), self.translator.languages), media_type="application/x-tmx+xml")

    def _options(self, asked: _Asked) -> dict[str, Any]:
        if asked.method not in self.menu:
            raise InputError(f"there is no such method here. Choose from: {', '.join(self.menu)}.")
        return self.menu[asked.method].options(asked.candidates, asked.diversity)


def _why_few(nbest: NBestList, wanted: int) -> str:
    """Why a list has fewer different candidates than were asked for, if it has."""
    count = len(set(nbest.texts))
    if count >= wanted:
        return ""
    if not has_words(nbest.source):
        return "This text has no words to translate, so it is copied."
    if count < len(nbest.texts):
        return f"Only {count} of {wanted} differ: this method can find the same translation more than once."
    return (
        f"Only {count} of {wanted}: all else that the method found repeats these, is far less likely, "
        "or gets a number, a placeholder or a tag wrong."
    )


def _as_tmx(pairs: Iterable[Pair], languages: Languages) -> bytes:
    """The pairs as TMX 1.4, for translation tools. A control character, which XML cannot hold, becomes U+FFFD."""
    tool = "perturbed-knn-mt"
    facts = {"creationtool": tool, "creationtoolversion": library_versions().get(tool, "0"), "o-tmf": tool}
    root = Element("tmx", version="1.4")
    SubElement(root, "header", facts, segtype="sentence", adminlang="en", srclang=languages[0], datatype="plaintext")
    body = SubElement(root, "body")
    for pair in pairs:
        unit = SubElement(body, "tu")
        for language, text in zip(languages, pair, strict=True):
            SubElement(SubElement(unit, "tuv", {"xml:lang": language}), "seg").text = _NOT_IN_XML.sub("\ufffd", text)
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True)
