"""XML formats: TMX memories, XLIFF files and WMT's test sets. Nothing that a file refers to is ever fetched."""

import html.entities
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from lxml import etree

from pipeline.corpus.records import Reading, Record
from pipeline.errors import InputError, first_line
from pipeline.files.reading import read_chunks
from pipeline.files.unpacking import File
from pipeline.languages import closeness, is_unspaced
from pipeline.text.cleaning import one_line

_XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
_ENTITY = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)(\w+;)", re.IGNORECASE)
_CONTROL = re.compile(r"[\x01-\x08\x0b\x0c\x0e-\x1f]|&#(x0*1?[\da-f]|0*([12]?\d|3[01]));", re.IGNORECASE)
_UNFINISHED_ENTITY = re.compile(r"&#?\w*\Z")
_STANDALONE_CODES = {"ph", "x"}
_CODES = {"bpt", "ept", "it", "ut", "bx", "ex", "sc", "ec", "sm", "em", *_STANDALONE_CODES}


def read_tmx(files: Sequence[File], reading: Reading) -> Iterator[Record]:
    """A translation memory, streamed."""

    def units() -> Iterator[tuple[int, dict[str, Any]]]:
        for unit in _elements(files[0], reading, "tu"):
            variants = reversed(unit.findall("{*}tuv"))  # so that the first of a language wins
            yield unit.sourceline, {v.get(_XML_LANG) or v.get("lang", ""): v.find("{*}seg") for v in variants}

    return _pairs(files[0], units(), reading)


def read_xliff(files: Sequence[File], reading: Reading) -> Iterator[Record]:
    """XLIFF 1.2's units and XLIFF 2's segments, streamed, in either direction."""

    def units() -> Iterator[tuple[int, dict[str, Any]]]:
        for unit in _elements(files[0], reading, "trans-unit", "segment"):
            stated = {key: value for parent in unit.iterancestors() for key, value in parent.items()}
            source, target = unit.find("{*}source"), unit.find("{*}target")
            source_lang = stated.get("source-language") or stated.get("srcLang") or reading.languages[0]
            other = reading.languages[closeness(source_lang, reading.languages[0]) > 0]
            target_lang = stated.get("target-language") or stated.get("trgLang") or other
            is_pending = (
                target is None or target.get("state") in ("new", "needs-translation") or not segment_text(target)
            )
            is_wanted = not is_pending and "no" not in (unit.get("translate"), stated.get("translate"))
            yield unit.sourceline, {source_lang: source, target_lang: target if is_wanted else None}

    return _pairs(files[0], units(), reading)


def read_wmt(files: Sequence[File], reading: Reading) -> Iterator[Record]:
    """WMT's XML since 2021. There is a reference for each translator who covers the whole set."""
    documents, skipped = [], 0
    for document in _elements(files[0], reading, "doc"):
        sides: list[dict[str, Any]] = [{}, {}]  # by translator, then by segment id
        for part in document.iterchildren("{*}src", "{*}ref"):
            for side, language in zip(sides, reading.languages, strict=True):
                if closeness(part.get("lang", ""), language):
                    segments = {seg.get("id"): (seg.sourceline, segment_text(seg)) for seg in part.iter("{*}seg")}
                    side[part.get("translator", "")] = segments
        documents += [sides] * all(sides)
        skipped += not all(sides)
    if skipped:
        reading.warn(f"{files[0]}: {skipped} documents lack {' or '.join(reading.languages)} and are left out.")
    common = [name for name in (documents[0][1] if documents else ()) if all(name in each[1] for each in documents)]
    reading.notes.append(f"references by {', '.join(filter(None, common)) or 'the first translator'}")
    for sources, targets in documents:
        references = [targets[name] for name in common or list(targets)[:1]]
        for number, (line, source) in next(iter(sources.values())).items():
            if not all(number in segments for segments in references):
                raise InputError(f"{files[0]}, line {line}: a reference lacks segment {number}. Add it, if only empty.")
            yield Record(line, source, tuple(segments[number][1] for segments in references))


def segment_text(segment: Any) -> str:
    """Without inline codes, which are formatting, but with the text that they wrap."""
    if not len(segment):
        return one_line(segment.text or "")
    text, gap = "", False
    for piece in _pieces(segment):
        if piece is None:
            gap = True
        elif piece:
            # A line break or an image separates two words. Codes that come in pairs may stand inside one.
            if gap and piece[0].isalnum() and re.search(r"[\w.,;:!?)]$", text) and not is_unspaced(piece[0]):
                text += " "
            text, gap = text + (piece.lstrip(" ") if text.endswith(" ") else piece), False
    return one_line(text)


def _pieces(element: Any) -> Iterator[str | None]:
    """None stands for a code that has no partner."""
    yield element.text or ""
    for child in element:
        tag = etree.QName(child).localname if isinstance(child.tag, str) else "it"  # a comment
        if tag in _STANDALONE_CODES or tag == "cp":
            yield None
        elif tag not in _CODES:
            yield from _pieces(child)
        yield child.tail or ""


def _pairs(file: File, units: Iterable[tuple[int, dict[str, Any]]], reading: Reading) -> Iterator[Record]:
    """From each unit's line and its segments by language."""
    skipped, is_first = 0, True
    found: set[str] = set()
    for line, segments in units:
        found |= segments.keys()
        chosen: list[str] = []
        for language in reading.languages:
            fits = {
                code: closeness(code, language)
                for code, segment in segments.items()
                if segment is not None and code not in chosen
            }
            chosen += [max(reversed(fits), key=fits.__getitem__)] if any(fits.values()) else []
        if len(chosen) < 2:
            skipped += 1
            continue
        if is_first:
            reading.notes.append(f"source marked {chosen[0]}, target marked {chosen[1]}")
            is_first = False
        yield Record(line, segment_text(segments[chosen[0]]), (segment_text(segments[chosen[1]]),))
    if skipped:
        has = f" It has {', '.join(sorted(found))}." if is_first else ""
        reading.warn(f"{file}: {skipped} units lack {' or '.join(reading.languages)} text and are left out.{has}")


def _elements(file: File, reading: Reading, *tags: str) -> Iterator[Any]:
    """Each is complete when it is yielded, and freed afterwards."""
    tagged = [f"{{*}}{tag}" for tag in tags]
    parser = etree.XMLPullParser(tag=tagged, encoding="utf-8", resolve_entities="internal", no_network=True)
    try:
        for chunk in _repaired(read_chunks(file, reading.encoding)):
            parser.feed(chunk.encode())
            for _, element in parser.read_events():
                yield element
                element.clear()
                for finished in (element, *element.iterancestors()):
                    while finished.getprevious() is not None and finished.getparent() is not None:
                        del finished.getparent()[0]
        parser.close()
    except etree.XMLSyntaxError as error:
        raise InputError(f"{file} is not well-formed XML: {first_line(error)}. Export it again.") from error


def _repaired(chunks: Iterable[str]) -> Iterator[str]:
    """Programs write HTML's entities and control characters into XML, where a parser would stop at them."""
    rest = None
    for chunk in chunks:
        text = chunk.lstrip("\ufeff \r\n") if rest is None else rest + chunk
        cut = (
            unfinished.start() if (unfinished := _UNFINISHED_ENTITY.search(text, max(0, len(text) - 40))) else len(text)
        )
        text, rest = _CONTROL.sub(" ", text[:cut]), text[cut:]
        yield _ENTITY.sub(lambda entity: html.entities.html5.get(entity[1], entity[0]), text)
    yield rest or ""
