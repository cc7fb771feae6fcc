"""Taking documents apart and putting them together, against independent parsers."""

import re

import lxml.html
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from pyicumessageformat import Parser

import pipeline
from pipeline.text.literals import MARK, literal_spans
from pipeline.text.markup.formats import parse_document
from pipeline.text.markup.projection import with_tags
from pipeline.text.plain_forms import put_accelerator, take_accelerator

WORDS = st.sampled_from(["Die Datei fehlt", "Ordner", "Bild mit %s öffnen", "siehe www.plone.org heute"])
PIECES = [*"<>&;/*_`[]()\\{}#'\"|-!=,.\n\r a\u00ad\U00100000", "<b>", "</b>", "<p>", "<!--", "<![", "<code>", "&amp;"]
PIECES += ["Wort", "{n, plural, one {", "} other {", "}}", "**", "](x)", "\n> ", "\n- ", "\n\n", "  \n", "```", "|-|"]


def nested(*wrappers):
    def grow(inner):
        wrapped = st.builds(str.format, st.sampled_from(wrappers), inner)
        return st.builds("{} {} {}".format, WORDS, wrapped, WORDS) | st.builds("{} {}".format, WORDS, wrapped)

    return st.recursive(WORDS, grow, max_leaves=3)


def blocks(wrappers, inline, between=""):
    return st.lists(st.builds(str.format, st.sampled_from(wrappers), inline), min_size=1, max_size=3).map(between.join)


HTML = blocks(
    ["<p>{}</p>", "<ul><li>{}</li></ul>", "<div hidden>{}<br></div><script>a<b</script>", "<h1>{}</h1><!-- Datei -->"],
    nested("<b>{}</b>", '<span title="a > b">{}</span>', "<code>{}</code>", "{} <img src=x>"),
)
MARKDOWN = blocks(
    ["{}", "## {}", "- {}", "> {}", "| {} |\n| - |", "```\n{}\n```"],
    st.builds("{} {}".format, WORDS, st.builds(str.format, st.sampled_from(["**{}**", "[{}](a.md)", "`{}`"]), WORDS)),
    "\n\n",
)
ICU = nested("{{n, plural, one {{# {0}}} other {{{0}}}}}", "{{g, select, other {{{} {{name}}}}}}").filter(
    lambda t: "{" in t
)


def html_shape(text):
    kept = ("code", "script")
    root = lxml.html.fromstring(f"<main>{text}</main>")
    return [(each.tag, each.items(), len(each), each.tag in kept and each.text_content()) for each in root.iter()]


def markdown_shape(text):
    tokens = [each for token in MarkdownIt().enable("table").parse(text) for each in (token.children or [token])]
    return [(each.type, each.attrs, each.content) for each in tokens if each.type != "text"]


def icu_shape(text):
    def shape(parts):
        arguments = (part for part in parts if isinstance(part, dict))
        return [(each["name"], {key: shape(own) for key, own in each.get("options", {}).items()}) for each in arguments]

    return shape(Parser().parse(text))


@pytest.fixture(scope="module")
def translator(datastore_folder):
    return pipeline.Translator("demo", datastore_folder, options={"search.beam": 2, "retrieval.pairs": 2})


@pytest.mark.parametrize(
    ("format_", "documents", "shape"),
    [("html", HTML, html_shape), ("markdown", MARKDOWN, markdown_shape), ("text", ICU, icu_shape)],
    ids=["html", "markdown", "icu"],
)
@settings(max_examples=8)
@given(data=st.data())
def test_the_structure_and_every_literal_survive(translator, format_, documents, shape, data):
    source = data.draw(documents)
    for text in translator.translate([source], options={"format": format_})[0].texts:
        assert shape(text) == shape(source)
        assert [text.count(each) for each in ("%s", "www.")] == [source.count(each) for each in ("%s", "www.")]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(PIECES), max_size=14).map("".join), st.sampled_from(["auto", "text", "html", "markdown"])
)
def test_any_text_comes_back_if_no_block_is_changed(text, format_):
    def plain(own):  # escapes, entities and the white space within a block may be spelt otherwise
        return re.sub(r"\s|\\|&amp;|&lt;|&gt;|[&<>'{}#;]", "", own)

    document = parse_document(text, format_)
    assert plain(document.render(document.blocks)) == plain(text)
    assert document.render(document.blocks) == text or format_ != "text" or "plural" in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('<p>Ein\n  <i>Wort</i> &amp; <span translate="no">Name</span>.</p><pre>Code</pre>', ["Ein @Wort@ & @."]),
        ("<ul><li translate=no>Name<li>Wort</ul>", ["Wort"]),
        ("Eine <b>Zeile</b>\nNoch eine", ["Eine @Zeile", "Noch eine"]),
        ("---\ntitle: Name\n---\n# Titel\n\n> Ein\n> [Wort](x) und `Code`", ["Titel", "Ein @Wort@ und @"]),
        ("Von {a} {n, plural, one {l''un # Bild} other {'{'Bilder}}", ["Von @", "l'un @ Bild", "@Bilder"]),
        ("a * b * c < d\n  %s 12\n", ["a * b * c < d"]),
    ],
)
def test_only_prose_is_to_be_translated(text, expected):
    assert [MARK.sub("@", block) for block in parse_document(text, "auto").blocks] == expected


def test_a_translation_stays_text():
    assert parse_document("<p>Wort</p>", "html").render(["<script> & x"]) == "<p>&lt;script&gt; &amp; x</p>"
    quoted = "{n, select, other {'{&lt;script&gt;}' Wort}}"
    assert (document := parse_document(quoted, "html")).render(document.blocks) == quoted
    assert parse_document("Wort", "markdown").render(["1. *a*"]) == r"1\. \*a\*"


@pytest.mark.parametrize(
    ("text", "format_"),
    [
        ("<b>" * 501, "html"),
        ("> " * 60 + "a", "markdown"),
        ("{n, select, other {" * 60, "text"),
        ("a" * 1_000_001, "text"),
    ],
    ids=["html", "markdown", "icu", "size"],
)
def test_too_deep_or_large_a_text_is_refused(text, format_):
    with pytest.raises(pipeline.InputError, match="over"):
        parse_document(text, format_)


@pytest.mark.parametrize(
    ("source", "translation", "glosses", "expected"),
    [
        ("Open a <b>new file</b>.", "Eine neue Datei öffnen.", "Öffne|neue Datei|.", "Eine <b>neue Datei</b> öffnen."),
        ("See <a>it</a>, or <i>%s</i>.", "Sieh das, oder %s.", "Sieh|es|oder|%s|.", "Sieh <a>das</a>, oder <i>%s</i>."),
        ("It is <b>gone</b>.", "Fort.", "Es ist|weg|.", "<b>Fort</b>."),
    ],
)  # fmt: skip
def test_tags_go_around_the_words_that_translate_theirs(source, translation, glosses, expected):
    document = parse_document(source, "html")
    assert document.render([with_tags(document.blocks[0], translation, glosses.split("|"))]) == expected


def test_a_tag_with_many_attributes_is_one_literal():
    tag = "<img " + " ".join(f'a{number}="x"' for number in range(200)) + " ismap>"  # backtracking would never end
    assert literal_spans(f"Ein {tag}") == [(4, 4 + len(tag))]


@pytest.mark.parametrize(
    ("label", "translation", "expected"),
    [("Sp&eichern", "Save", "Sav&e"), ("&Öffnen %s", "%s open", "%s &open"), ("_Datei", "File", "_File")],
)
def test_an_accelerator_moves_to_a_letter_of_the_translation(label, translation, expected):
    assert put_accelerator(translation, take_accelerator(label)[1]) == expected
    assert not any(take_accelerator(text)[1] for text in ("AT&T", "A & B", "a &amp; b", "www.x.org/?a&b"))


def test_outer_white_space_stays(translator):
    plain, padded = translator.translate(["Datei", "\t Datei \n"])
    assert padded.texts == [f"\t {text} \n" for text in plain.texts]
