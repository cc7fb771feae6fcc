"""Pairs as TMX 1.4, which translation tools import."""

import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pipeline.corpus.texts import Pair
from pipeline.hardware.machine import library_versions
from pipeline.languages import Languages

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def as_tmx(pairs: Iterable[Pair], languages: Languages) -> bytes:
    """A control character, which XML cannot hold, becomes U+FFFD."""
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
