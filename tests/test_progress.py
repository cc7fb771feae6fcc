import itertools
import sys

import tqdm

import pipeline
from pipeline.progress import progress


def test_in_a_log_bars_and_messages_keep_to_their_own_lines(capsys, monkeypatch):
    monkeypatch.setattr(tqdm.std, "time", itertools.count(step=11).__next__)
    with progress("outer", 1, "chunk") as outer:
        with progress("inner", 1, "pair") as inner:
            inner.update()
        outer.update()
    print("Done.", file=sys.stderr)
    lines = capsys.readouterr().err.split("\n")
    assert [line[:11] for line in lines] == ["inner: 100%", "outer: 100%", "Done.", ""]
    assert all(line.isprintable() for line in lines)


def test_a_documents_bar_counts_its_sentences(monkeypatch):
    bars = []
    monkeypatch.setattr("pipeline.api.translator.progress", lambda *given: bars.append(progress(*given)) or bars[-1])
    translator = pipeline.Translator("demo", source_lang="de", target_lang="en", options={"runtime.batch_size": 1})
    page = "<p>Die Datei fehlt. Der Ordner ist leer.</p><p>Die Seite wurde gelöscht.</p>"
    translator.translate([page], "baseline", {"search.beam": 1, "format": "html"})
    assert (bars[0].n, bars[0].total) == (3, 3)
