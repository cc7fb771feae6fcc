"""Makes release-2.tar.gz, the files that commit b425c8a stored. To run it, check that commit out in FOLDER:

PYTHONPATH=FOLDER python make_release_2.py
"""

import contextlib
import json
import tarfile
import tempfile
from pathlib import Path

from make_release_files import PAIRS, pknn, public_surface, run_commands

import pipeline

COMMANDS = {
    "recommended": "method=recommended retrieval.pairs=8 explain=1",
    "subset": "method=dbs_knn_static retrieval=subset weighting=distance rerank=knn_score",
    "rival": "method=diverse_mbr_knn",
    "own": "method=knn retrieval._target_=own.Few +metric.words._target_=own.Words",
    "sweep": "-m +sweep=weighting method=recommended weighting.reach=0.6,0.8 weighting.temperature=0.07",
}
OWN = """from pipeline import Column, Metric
from pipeline.datastore.retrieval import SubsetRetrieval


class Few(SubsetRetrieval):
    pairs: int = 3


class Words(Metric):
    columns = {"words": Column("Words", 1)}

    def measure(self, lists, context):
        return {"words": sum(len(nbest.candidates[0].text.split()) for nbest in lists)}
"""
OPTIONS = {"knn.k": 4, "search.beam": 3}


def make():
    commands, lists = run_commands(OWN, COMMANDS), {}
    for kind in ("full", "subset"):
        options = {"retrieval": kind, "domain.normalize_punctuation": True}
        pipeline.build_datastore("demo", PAIRS[4:], kind, source_lang="de", target_lang="en", options=options)
        translator = pipeline.Translator("demo", kind, options=OPTIONS)
        translator.add([(PAIRS[0][0], "An older one."), (PAIRS[0][0], "That file is gone."), PAIRS[1]])
        translator.remove([PAIRS[1], PAIRS[5]])
        lists[kind] = [nbest.texts for nbest in translator.translate([source for source, _ in PAIRS[:7]], "knn")]

    facts = {"commands": commands, "lists": lists, **public_surface()}
    Path("facts.json").write_text(json.dumps(facts))
    Path("config.yaml").write_text(pknn("--cfg", "job"))


if __name__ == "__main__":
    archive = tarfile.open(Path(__file__).with_name("release-2.tar.gz"), "w:gz")  # noqa: SIM115
    with archive, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        make()
        archive.add(".")
