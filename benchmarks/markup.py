"""What an HTML document costs, at a usual size and at ten times that."""

import functools
import itertools
import tempfile
from collections.abc import Callable, Iterator
from html import escape
from pathlib import Path

import pipeline
from benchmarks.inputs import Inputs
from benchmarks.timing import Contestant, race, seconds_of
from pipeline.text.markup.formats import parse_document


def _page(sentences: list[str]) -> str:
    def paragraph(number: int, sentence: str) -> str:
        first, _, rest = escape(sentence).partition(" ")
        return f'<div class="row"><p id="p{number}">{first} <a href="/page/{number}">{rest}</a></p></div>\n'

    return "<body>" + "".join(itertools.starmap(paragraph, enumerate(sentences))) + "</body>"


def _translation(model: str, store: Path, page: str) -> Callable[[], object]:
    options = {"search.beam": 5, "format": "html", "runtime.key_store_gb": 0}
    (translator := pipeline.Translator(model, store, options=options)).translate(["A"])
    return lambda: len(translator.translate([page]))


def html(inputs: Inputs) -> Iterator[list[str]]:
    """`recommended` with N = 5. The paragraphs are training sentences, and the datastore is the test set."""
    yield ["paragraphs", "kB", "parsing, s", "translating, s", "peak GB"]
    source_lang, target_lang = inputs.languages
    pairs = pipeline.read_pairs(inputs.train, source_lang=source_lang, target_lang=target_lang)
    sentences = list(dict.fromkeys(source for source, *_ in pairs if 4 <= len(source.split()) <= 20))
    pages = {str(count): _page(sentences[:count]) for count in (inputs.sentences, 10 * inputs.sentences)}
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "store")
        pipeline.build_datastore(inputs.model, inputs.test, store, source_lang=source_lang, target_lang=target_lang)
        contestants: dict[str, Contestant] = {
            count: functools.partial(_translation, inputs.model, store, page) for count, page in pages.items()
        }
        parse_document("<p>A</p>", "html")  # imports the parsers
        for count, timing in race(contestants, 1).items():
            parsing = seconds_of(functools.partial(parse_document, pages[count], "html"))
            costs = [f"{parsing:.3f}", f"{timing.seconds:.1f}", f"{timing.peak_bytes / 1e9:.2f}"]
            yield [count, f"{len(pages[count]) / 1e3:.0f}", *costs]
