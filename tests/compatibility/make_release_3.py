"""Makes release-3.tar.gz, the files that commit 7973ced stored. To run it, check that commit out in FOLDER:

PYTHONPATH=FOLDER python make_release_3.py
"""

import contextlib
import json
import runpy
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from make_release_files import PAIRS, ROOT, pknn, public_surface, run_commands

import pipeline

EXAMPLES = "hydra.searchpath=[file://examples]"
COMMANDS = {
    "recommended": "method=recommended explain=1",
    "paper": "method=dbs_knn_randomize rerank=knn_score",
    "filter": "method=nucleus_knn filter.enabled=true filter.margin=0.5 filter.literals=false",
    "guard": "method=knn retrieval=subset weighting=distance weighting.exact_first=false guard=likelihood floor=0.01",
    "own": "method=knn weighting._target_=own.ByCoverage guard._target_=own.Halving retrieval._target_=own.Newest",
    "search": "method=knn search=min_p +reranker=length_match +metric=word_recall",
    "perturbation": "method=dbs_knn perturbation=dropout index=hnsw",
    "select": "method=nucleus_knn select=new_words",
    "translate": "method=recommended stage=translate input=page.html keep_literals=true split_sentences=true",
    "sweep": "-m +sweep=weighting weighting.reach=1 weighting.temperature=0.05 weighting.exact_first=false,true",
}
OWN = """from pipeline.datastore.retrieval import SubsetRetrieval
from pipeline.decoding.guard import Guard
from pipeline.decoding.weighting import Weighting


class ByCoverage(Weighting):
    @property
    def puts_exact_first(self):
        return True

    def weigh(self, distances, sentences, knn, system):
        share = distances.new_tensor(system.coverages[sentences, None]) * knn.weight
        return share, system.store.spread(system.model) / 20


class Halving(Guard):
    def log_keeps(self, neighbours, votes, here, stored):
        return (here < -1) * -0.7


class Newest(SubsetRetrieval):
    def subset(self, store, source):
        return dict(sorted(super().subset(store, source).items())[-6:])

    def finder(self, store, sources):
        find = super().finder(store, sources)
        return lambda queries, k, sentences_of: find(queries * 0.9, k, sentences_of)
"""
# A user's program. It leaves what it found in `found`.
CALLS = """import dataclasses
import json

import own
import pipeline

options = {"knn.k": 4, "search.beam": 4, "search.max_len_b": 12, "cache_dir": "keys"}
translator = pipeline.Translator("demo", "full", options=options)
translator.calibrate([("Die Datei wurde kopiert.", "The file has been copied.")])
sources = ["Die Datei wurde gelöscht.", "Der Ordner wurde nicht geöffnet."]
papers = ["baseline", "dbs", "nucleus", "knn", "knn_uniquify"]
for search in ("dbs", "nucleus"):
    for perturbation in ("", "_static", "_adaptive", "_randomize"):
        papers += [f"{search}_knn{perturbation}", f"{search}_knn{perturbation}_uniquify"]
found = {name: [nbest.texts for nbest in translator.translate(sources, name)] for name in papers}

memory = pipeline.Translator("demo", "subset", options=options)
for name, method, chosen in [
    ("recommended", "recommended", {}),
    ("exact", "knn", {"weighting": "distance"}),
    ("decoded", "recommended", {"weighting.exact_first": False, "filter.literals": False}),
    ("own", "knn", {"weighting._target_": own.ByCoverage, "knn.weight": 0}),
]:
    (nbest,) = memory.translate(sources[:1], method, chosen)
    found[name] = [nbest.candidates[0].text, nbest.candidates[0].origin]
json.dumps(dataclasses.asdict(nbest))
found["prefix"] = memory.translate(sources[1:], prefixes=["The fol"])[0].texts[0][:11]
found["explained"] = [token.token for token in memory.explain(sources[0], "That file is gone.")]
found["added"] = json.dumps(memory.added())
"""


def make():
    shutil.copytree(ROOT / "examples", "examples")
    Path("page.html").write_text("<p>Die <b>Datei</b> wurde kopiert. Der Ordner %s wurde gelöscht.</p>")
    commands = run_commands(OWN, {name: f"{command} {EXAMPLES}" for name, command in COMMANDS.items()})
    for kind in ("full", "subset"):
        pipeline.build_datastore(
            "demo", PAIRS[4:], kind, source_lang="de", target_lang="en", options={"retrieval": kind}
        )
    pipeline.Translator("demo", "subset").add([(PAIRS[0][0], "That file is gone.")])
    Path("calls.py").write_text(CALLS)
    facts = {"commands": commands, "found": runpy.run_path("calls.py")["found"], **public_surface()}
    Path("facts.json").write_text(json.dumps(facts))
    Path("config.yaml").write_text(pknn("--cfg", "job"))
    for needless in ("cache/pair_keys", "__pycache__", "examples/__pycache__"):
        shutil.rmtree(needless, ignore_errors=True)


if __name__ == "__main__":
    archive = tarfile.open(Path(__file__).with_name("release-3.tar.gz"), "w:gz")  # noqa: SIM115
    with archive, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.path.append(folder)
        make()
        archive.add(".")
