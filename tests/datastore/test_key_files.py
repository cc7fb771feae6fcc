"""Keys that are computed on demand, and kept on disk."""

import errno
import os
import shutil
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline.datastore import keys
from pipeline.datastore.keys import KeyFiles
from pipeline.settings.inputs import Domain
from tests.support import plone_pairs

SOURCES = [source for source, _ in plone_pairs("test", 3)]


@pytest.fixture
def computed(monkeypatch):
    """The number of pairs in each pass of the model."""
    counts, extract = [], keys.extract_keys
    monkeypatch.setattr(keys, "extract_keys", lambda *a, **k: counts.append(len(a[1])) or extract(*a, **k))
    return counts


def lists(folder, **options):
    return pipeline.Translator("demo", folder, options={"cache_dir": "c", "search.beam": 3} | options).translate(
        SOURCES
    )


def test_a_later_translator_starts_warm_and_survives_damage_and_deletion(datastore_folder, computed):
    cold, needed = lists(datastore_folder), sum(computed)
    assert lists(datastore_folder) == cold and sum(computed) == needed > 0
    first, second, *_ = Path("c/pair_keys").glob("*/*")
    first.write_bytes(first.read_bytes()[:-4] + b"0000")
    second.write_bytes(b"")
    assert [nbest.texts for nbest in lists(datastore_folder)] == [nbest.texts for nbest in cold]
    assert sum(computed) == needed + 2
    lists(datastore_folder, **{"model.precision": "int8"})  # whose keys differ
    shutil.rmtree("c")
    assert lists(datastore_folder) == cold and sum(computed) == 3 * needed + 2


def test_a_pair_keeps_its_first_keys_when_two_requests_compute_it(model, monkeypatch):
    cache = keys.KeyCache(model, "ffn_input", Domain(source_lang="de", target_lang="en"), 4096)
    shared, *others = plone_pairs("train", 3)
    extract, meanwhile = keys.extract_keys, {}

    def giving_way(*arguments, **options):
        monkeypatch.setattr(keys, "extract_keys", extract)
        meanwhile.update(cache.of([shared]))  # in another batch, whose rounding differs
        return extract(*arguments, **options)

    monkeypatch.setattr(keys, "extract_keys", giving_way)
    assert cache.of([shared, *others])[shared] is meanwhile[shared] is cache.of([shared])[shared]


def test_warming_leaves_nothing_to_compute(pknn, small, datastore_folder, computed):
    pknn(*small, "method=recommended", "stage=warm", "cache_dir=c").ok()
    warmed = sum(computed)
    lists(datastore_folder)
    assert pipeline.Translator("demo", datastore_folder, options={"cache_dir": "c"}).warm() == 400
    assert sum(computed) == warmed > 300


def test_the_folder_stays_within_its_limit_and_keeps_what_is_used():
    files, rows = KeyFiles(Path("keys"), 50_000, "model", 250), np.ones((1, 250), np.float32)
    for token in range(300):
        files.write([token], [1], rows)
    assert 40_000 < sum(path.stat().st_size for path in Path("keys").glob("*/*")) < 52_000
    assert files.read([0], [1]) is None and (files.read([299], [1]) == rows).all()


def test_a_file_of_another_pair_identity_or_format_is_not_taken():
    files, rows = KeyFiles(Path("keys"), 50_000, "model", 2), np.arange(4, dtype="<f4").reshape(2, 2)
    files.write([5], [6, 2], rows)
    (ours,), name = Path("keys").glob("*/*"), b'["model", [5], [6, 2]]'
    newer = KeyFiles(Path("keys"), 50_000, "model, newer code", 2)
    assert newer.read([5], [6, 2]) is None
    newer.write([5], [6, 2], 2 * rows)
    files.write([7], [8, 2], -rows)
    assert (files.read([5], [6, 2]) == rows).all() and (newer.read([5], [6, 2]) == 2 * rows).all()
    for other in set(Path("keys").glob("*/*")) - {ours}:
        shutil.copy(other, ours)
        assert files.read([5], [6, 2]) is None

    def read(header, version, body, *seconds):
        ours.write_bytes(struct.pack(header, version, zlib.crc32(body), *seconds) + body)
        return files.read([5], [6, 2])

    assert (read("<II", 3, name + rows.tobytes()) == rows).all()
    assert read("<IIf", 1, rows.tobytes(), 0.5) is None and read("<IIf", 2, name + rows.tobytes(), 0.5) is None
    assert read("<II", 4, name + rows.tobytes()) is None and read("<II", 3, name + rows[:1].tobytes()) is None


def test_the_folder_may_vanish_while_it_is_measured(monkeypatch):
    files, scandir = KeyFiles(Path("keys"), 16, "model", 1), os.scandir

    def deleting_first(folder):
        if Path(folder).parent.name == "keys":
            Path("keys").rename("deleted")
        return scandir(folder)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", deleting_first)
        files.write([5], [2], np.ones((1, 1)))
    assert Path("deleted").exists() and files.read([5], [2]) is None


@pytest.mark.slow
def test_warming_counts_the_pairs_that_reached_the_disk(datastore_folder, monkeypatch, caplog):
    translator, write_bytes = (
        pipeline.Translator("demo", datastore_folder, options={"cache_dir": "c"}),
        Path.write_bytes,
    )

    def files():
        return len(list(Path("c/pair_keys").glob("*/*")))

    def filling_up(path, content):
        if files() == 18:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_bytes(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling_up)
        assert translator.warm() == 18
    assert "Only 18 of 400" in caplog.text and "No space left" in caplog.text
    translator.translate(SOURCES)  # which puts keys into memory
    assert translator.warm() == 400
    whole = files()
    shutil.rmtree("c")
    assert translator.warm() == 400 and files() == whole
