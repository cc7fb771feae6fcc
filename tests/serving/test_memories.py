"""Saved pairs follow the server's memory from one copy to the next."""

import subprocess
from pathlib import Path

import pytest

import pipeline
from pipeline.datastore.live.changes import Changes
from pipeline.serving.memories import changeable_copy
from tests.support import plone_pairs, resolved, write_pairs

FIRST, SECOND = ("Eins", "One"), ("Zwei", "Two")


def served(train="train", *overrides):
    domain = ("domain=custom", "domain.source_lang=de", "domain.target_lang=en", f"domain.train={train}")
    return changeable_copy(resolved("stage=serve", "method=recommended", *domain, *overrides)[0])


def saved_in(folder):
    return list(Changes(folder).current().values())


@pytest.mark.slow
def test_saved_pairs_follow_a_longer_file_and_another_method(caplog):
    write_pairs(Path("train"), plone_pairs("train", 20))
    Changes(shorter := served()).add([FIRST, SECOND])
    write_pairs(Path("train"), plone_pairs("train", 21))
    longer = served()
    assert longer != shorter and saved_in(longer) == [FIRST, SECOND]

    Changes(longer).withdraw(FIRST)
    full = served("train", "method=knn")
    assert full != longer and pipeline.Translator("demo", full).added() == [SECOND]
    Changes(full).add([FIRST])
    assert served() == longer and saved_in(longer) == [SECOND, FIRST]
    log = Changes(longer).path.read_bytes()
    assert served() == longer and Changes(longer).path.read_bytes() == log and "lacks" not in caplog.text


@pytest.mark.slow
def test_the_pairs_of_another_file_or_an_earlier_release_are_named_with_a_command_that_brings_them(caplog):
    for name, count in (("train", 20), ("other", 21), ("old", 22)):
        write_pairs(Path(name), plone_pairs("train", count))
    Changes(served("other", "domain.name='a b'")).add([FIRST])
    Changes(old := served("old")).add([SECOND])
    (old / "origin.json").unlink()
    caplog.clear()
    folder = served()
    commands = [message.partition("run: ")[2] for message in caplog.messages if "this memory lacks: 1" in message]
    assert not saved_in(folder) and len(commands) == 2
    subprocess.run("; ".join(commands), shell=True, check=True)
    caplog.clear()
    assert set(saved_in(served())) == {FIRST, SECOND} and "lacks" not in caplog.text


def test_undoing_a_save_leaves_the_built_pair():
    pair = plone_pairs("train", 1)[0]
    languages = {"source_lang": "de", "target_lang": "en"}
    pipeline.build_datastore("demo", [pair, FIRST], "memory", options={"retrieval": "subset"}, **languages)
    translator = pipeline.Translator("demo", "memory")
    translator.add([pair])
    translator._withdraw(pair)
    assert not translator.added() and translator.translate([pair[0]])[0].candidates[0].origin == "exact"


@pytest.mark.slow
def test_a_copy_that_names_no_origin_hands_its_pairs_to_one_of_the_same_training_pairs():
    write_pairs(Path("train"), plone_pairs("train", 20))
    Changes(first := served()).add([FIRST])
    (first / "origin.json").unlink()
    first.rename(first.with_name("under-another-key"))
    assert saved_in(served()) == [FIRST]
