"""A datastore that changes, and completions of a typed prefix."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pipeline
from pipeline.datastore.live.changes import FILE, Changes
from tests.support import ROOT, plone_pairs, sealed, write_pairs

OPTIONS = {"search.beam": 4, "search.max_len_b": 24, "knn.k": 8}
SOURCE, TARGET = "Der Ordner konnte nicht gelöscht werden.", "We failed to erase the binder."


@pytest.fixture
def folder(datastore_folder):
    return Path(shutil.copytree(datastore_folder, "store"))


@pytest.fixture(scope="module")
def frozen(datastore_folder):
    return pipeline.Translator("demo", datastore_folder, options=OPTIONS)


def opened(folder):
    return pipeline.Translator("demo", folder, options=OPTIONS)


def first(translator, source, *method):
    return translator.translate([source], *method)[0].texts[0]


def test_a_changed_datastore_gives_the_lists_of_a_rebuilt_one(folder):
    built, new = plone_pairs("train", 400), plone_pairs("valid", 5)
    replacing, removed = (built[0][0], "Something else."), set(built[100:300])
    translator = opened(folder)
    assert translator.add([*new, replacing]) == 6
    translator.remove(removed)
    kept = [pair for pair in built if pair not in removed and pair[0] != replacing[0]]
    rebuilt = pipeline.build_datastore("demo", [*kept, *new, replacing], "rebuilt", source_lang="de", target_lang="en")
    sources = [built[0][0], built[150][0], new[0][0], SOURCE]
    changed, expected = ([n.texts for n in each.translate(sources, "knn")] for each in (translator, opened(rebuilt)))
    assert changed == expected


@pytest.mark.parametrize("retrieval", ["full", "subset"])
def test_another_translator_learns_at_once_and_forgets_again(folder, retrieval):
    writer, reader, method = opened(folder), opened(folder), ("recommended", {"retrieval": retrieval})
    similar = SOURCE.replace(".", "!")
    before = first(reader, similar, *method)
    writer.add([(f"Satz {number}", f"Sentence {number}") for number in range(200)])  # more than a sentence searches
    writer.add([(SOURCE, "An older one."), (SOURCE, TARGET)])
    assert first(reader, SOURCE, *method) == TARGET and "erase the binder" in first(reader, similar, *method)
    assert reader.explain(SOURCE, TARGET, *method)[0].neighbours[0].target == TARGET
    writer.remove([(SOURCE, TARGET)])
    assert first(reader, SOURCE, *method) == "An older one."
    writer.remove(writer.added())
    assert first(reader, similar, *method) == before and not reader.added()


def test_a_file_is_added_without_its_unusable_pairs(folder, caplog):
    translator = opened(folder)
    assert translator.add(write_pairs("mine", [(SOURCE, TARGET), ("Datei " * 300, "file")])) == 1
    assert translator.added() == [(SOURCE, TARGET)] and "numbers 2 (long)" in caplog.text
    with pytest.raises(pipeline.InputError, match="item 1 is not a pair"):
        translator.add((SOURCE, TARGET))


def test_a_cached_datastore_refuses_changes(pknn, small):
    pknn(*small, "stage=index", "retrieval=subset").ok()
    (cached,) = sealed("cache", "datastore")
    with pytest.raises(pipeline.InputError, match="Copy it"):
        opened(cached).add([(SOURCE, TARGET)])
    assert opened(shutil.copytree(cached, "copy")).add([(SOURCE, TARGET)]) == 1


def test_a_kill_during_200_additions_loses_none_that_was_acknowledged(folder):
    script = (
        "import pipeline\nt = pipeline.Translator('demo', 'store')\nfor n in range(200):\n"
        "    t.add([(f'Satz {n}', f'Sentence {n}')])\n    print(n, flush=True)\ninput()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env={"PYTHONPATH": str(ROOT)}, **pipes) as process:
        acknowledged = [int(process.stdout.readline()) for _ in range(60)]
        process.kill()
        acknowledged += map(int, process.stdout)
    assert process.returncode == -signal.SIGKILL
    assert opened(folder).added()[: len(acknowledged)] == [(f"Satz {n}", f"Sentence {n}") for n in acknowledged]


def test_a_record_cut_at_any_byte_is_passed_over():
    Changes(Path()).append("add", [("eins", "one")])
    whole = Path(FILE).read_bytes()
    for cut in range(len(whole) - 1):
        Path(FILE).write_bytes(whole + whole.replace(b"one", "ü".encode() + b"!")[:cut])
        reader = Changes(Path())
        Changes(Path()).append("add", [("zwei", "two")])
        reader.refresh()
        assert list(reader.current().values()) == [("eins", "one"), ("zwei", "two")]


@pytest.mark.parametrize("ending", [b"", b"\r", b"\r\n", b"\n\n \n"])
def test_a_log_that_an_editor_saved_loses_nothing(ending):
    Changes(Path()).append("add", [("eins", "one")])
    Path(FILE).write_bytes(Path(FILE).read_bytes().replace(b"\n", ending))
    writer = Changes(Path())
    assert writer.pairs == [("eins", "one")]
    writer.append("add", [("zwei", "two")])
    assert writer.pairs == Changes(Path()).pairs == [("eins", "one"), ("zwei", "two")]


@pytest.mark.parametrize(("line", "message"), [("{", "line 1 is damaged"), ('{"format": 2}', "format version 2")])
def test_a_damaged_or_later_log_is_refused(folder, line, message):
    (folder / FILE).write_text(f"\x1e{line}\n")
    with pytest.raises(pipeline.InputError, match=message):
        opened(folder)


@pytest.mark.parametrize(
    ("source", "prefix", "expected"),
    [
        (SOURCE, "The fol", "The folder "),
        (SOURCE, "The folder could not be d", "The folder could not be deleted."),
        (SOURCE, "Unable ", "Unable to "),
        ("Die Datei %(name)s fehlt.", "File %(na", "File %(name)s "),
        ("Öffnen Sie www.plone.org im Browser.", "Open www.plone.org i", "Open www.plone.org in "),
        (f"Das ist ein Fehler. {SOURCE}", "Oh dear!  The fol", "Oh dear!  The folder "),
    ],
)
def test_a_prefix_is_completed(frozen, source, prefix, expected):
    typed, free = frozen.translate([source, source], prefixes=[prefix, ""])
    assert all(text.startswith(prefix) for text in typed.texts) and len(set(typed.texts)) > 2
    assert typed.texts[0].startswith(expected) and free.texts == frozen.translate([source])[0].texts
    assert all(text.count(literal) == source.count(literal) for text in typed.texts for literal in ("%(name)s", "www."))


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text("Thefold 'ü-.&<5€😀", max_size=10), st.sampled_from(["recommended", "baseline", "nucleus_knn"]))
def test_every_candidate_starts_with_any_prefix(frozen, prefix, name):
    (nbest,) = frozen.translate(["Der Ordner"], name, prefixes=[prefix])
    assert nbest.texts and all(text.startswith(prefix.lstrip()) for text in nbest.texts)


def test_prefixes_must_fit_the_sentences(frozen):
    for prefixes, message in ((["a", "b"], "1 sentences and 2 prefixes"), (["word " * 30], "Shorten it")):
        with pytest.raises(pipeline.InputError, match=message):
            frozen.translate([SOURCE], prefixes=prefixes)


def test_a_list_prints_as_a_table_and_its_text_stays_text():
    nbest = pipeline.NBestList("<b>", [pipeline.Candidate("<i>one", -0.256), pipeline.Candidate("two")])
    assert str(nbest) == "<b>\n   1   -0.26  <i>one\n   2          two"
    assert "&lt;i&gt;one" in nbest._repr_html_() and "<b>" not in nbest._repr_html_()
