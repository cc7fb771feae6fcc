"""Records each preset's lists beside the settings and versions that key them in the cache.

    python -m tests.pinned.record

It refuses lists that have changed under an unchanged key, since users' caches would go on serving the old ones.
Another CPU rounds differently, by about 1e-6. So a list is pinned only if it survives noise of fifty times that.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

import torch

import pipeline
from pipeline.files.paths import CONF
from pipeline.hardware.linear import Linear
from pipeline.runs.description import Description, is_fingerprint
from pipeline.runs.cache import digest
from pipeline.runs.workspace import Workspace

FILE = Path(__file__).with_name("lists.jsonl")
NOISE, NOISY_RUNS = 5e-5, 3
MEMORY = [
    ("Die Datei wurde gespeichert.", "The file has been saved."),
    ("Datei wurde gelöscht.", "The file was deleted."),
    ("Der Ordner ist leer.", "This folder holds nothing."),
    ("Der Ordner wurde kopiert.", "The folder has been copied."),
    ("Die Seite kann bearbeitet werden.", "The page can be edited."),
    ("Geben Sie 5 Tropfen in ein Glas.", "Put 5 drops in a glass."),
    ("Warten Sie 15 Sekunden.", "12/40 Wait 15 seconds."),
    ("Bitte wählen Sie ein Bild aus.", "Please pick a picture."),
]
SENTENCES = ["Die Datei wurde gelöscht.", "Die Seite kann nicht bearbeitet werden.", "Warten Sie 1,5 Sekunden."]
NEW_TEXTS = [
    "Geben Sie 8 Tropfen in ein Glas.",
    "Der Ordner ist leer. DIE DATEI %s FEHLT.",
    "<p>Den Ordner <code>tmp</code> <a href='x'>löschen</a></p>",
    "Der Fehler 0x80040005 ist aufgetreten.",
    "{n, plural, one {# Bild} other {# Bilder}} _öffnen",
]
AS_A_TEST_SET = {"keep_literals": False, "split_sentences": False}
CASES = {path.stem: (path.stem, AS_A_TEST_SET, SENTENCES) for path in sorted((CONF / "method").glob("*.yaml"))}
del CASES["few_shot"]  # the demo model reads no prompt
CHECKS = ["literals", "quantities", "other_sentence", "likelihood"]
CASES["filter"] = ("dbs_knn", AS_A_TEST_SET | {"check": CHECKS, "retrieval": "subset"}, SENTENCES)
for name in ("baseline", "recommended", "epsilon_knn_spread", "nucleus_knn_mmr", "dbs_cumulative_knn_consensus"):
    CASES[f"{name} on new text"] = (name, {}, SENTENCES + NEW_TEXTS)


def make_translator(folder):
    store = pipeline.build_datastore("demo", MEMORY, Path(folder, "store"), source_lang="de", target_lang="en")
    options = {"search.beam": 4, "search.max_len_b": 14, "knn.k": 8, "runtime.key_store_gb": 0}
    translator = pipeline.Translator("demo", store, options=options)
    translator.calibrate([("Das Bild wurde kopiert.", "The image has been copied.")])
    return translator


def key_of(translator, case):
    """The versions in the cache key of its lists, and a hash of the rest."""
    name, options, _ = CASES[case]
    key = Description(Workspace(translator._settings(name, options)), fingerprints=False).key("lists")
    versions = {name.removesuffix("._version"): key[name] for name in sorted(key) if is_fingerprint(name)}
    return versions | {"settings": digest({name: key[name] for name in key if not is_fingerprint(name)})[:8]}


def lists_of(translator, case):
    """By source, each candidate's text, origin and problems, and apart from them the scores."""
    name, options, sources = CASES[case]
    found = {}
    for nbest in translator.translate(sources, name, options):
        candidates = [[candidate.text, candidate.origin, *candidate.problems] for candidate in nbest.candidates]
        found[nbest.source] = {"candidates": candidates, "scores": [round(c.score, 3) for c in nbest.candidates]}
    return found


def differing(pinned, found):
    """The sources whose lists are no longer as they were pinned."""

    def is_same(then, now):
        gaps = (abs(old - new) for old, new in zip(then["scores"], now["scores"], strict=True))
        return then["candidates"] == now["candidates"] and max(gaps) < 0.02

    return [source for source in pinned if source in found and not is_same(pinned[source], found[source])]


def read_pinned():
    records = map(json.loads, FILE.read_text(encoding="utf-8").splitlines()) if FILE.exists() else ()
    return {record["case"]: record for record in records}


@contextlib.contextmanager
def rounding_otherwise(seed):
    product = Linear.__call__

    def noisy(*arguments, **options):
        output = product(*arguments, **options)
        return output.add_(NOISE * output.abs().mean() * torch.randn_like(output))

    torch.manual_seed(seed)
    with mock.patch.object(Linear, "__call__", noisy):
        yield


def main():
    before, records = read_pinned(), {}
    with tempfile.TemporaryDirectory() as folder:
        translator = make_translator(folder)
        for case in CASES:
            records[case] = {"case": case, "key": key_of(translator, case), "lists": lists_of(translator, case)}
    for case in before.keys() & records.keys():
        if before[case]["key"] == records[case]["key"] and differing(before[case]["lists"], records[case]["lists"]):
            sys.exit(f"The lists of {case} have changed. First raise the version of the code that changed them.")
    for seed in range(NOISY_RUNS):
        with tempfile.TemporaryDirectory() as folder, rounding_otherwise(seed):
            translator = make_translator(folder)
            for case, record in records.items():
                for source in differing(record["lists"], lists_of(translator, case)):
                    print(f"Left out, as rounding can change it: {case}, {source}")
                    del record["lists"][source]
    FILE.write_text("".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records.values()), "utf-8")


if __name__ == "__main__":
    main()
