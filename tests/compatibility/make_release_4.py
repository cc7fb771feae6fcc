"""Makes release-4.tar.gz, the files that commit a089f12 stored. To run it, check that commit out in FOLDER:

PYTHONPATH=FOLDER python make_release_4.py
"""

import contextlib
import csv
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from make_release_files import COMMON, PAIRS, ROOT, pknn, run_commands

import pipeline
from pipeline.cli.config import settings_from
from pipeline.serving.memories import changeable_copy
from tests.standins import tiny_model

COMMANDS = {
    "paper": "method=dbs_knn_randomize rerank=mbr_chrf metrics.sizes=[1,2] +metric=ter explain=1",
    "recommended": "method=recommended keep_pool=true",
    "gate": "method=knn_gate",
    "index": "stage=index",
    "translate": "stage=translate input=test.de",
    "password": "method=baseline mirror='http://name:s3cr3t@127.0.0.1:9/m'",
    "sweep": "-m +sweep=randomize perturbation.h=1.5,3 sweep.max_loss=100",
    "rated": "-m method=baseline,knn report.correction=holm",
}
SAVED = ("Die Datei fehlt.", "That file is gone.")


def rate():
    given = ("stage=rate", "output_dir=runs/rated", "mlflow.enabled=false")
    pknn(*given, "rate.sheet=blank.csv")
    with Path("blank.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    for name, every in (("first.csv", 2), ("second.csv", 3)):
        with Path(name).open("w", encoding="utf-8", newline="") as stream:
            labels = [(row["id"], "meaning" if number % every else "good") for number, row in enumerate(rows)]
            csv.writer(stream).writerows([("id", "label"), *labels])
    pknn(*given, "labels=[first.csv,second.csv]")


def finetune():
    tiny_model("llama", "model")
    corpus = [argument for argument in COMMON.split() if argument.startswith("domain")]
    recipe = [sys.executable, ROOT / "recipes/finetune.py", "tuned-model", "model=hf", "model.path=model", *corpus]
    subprocess.run([*recipe, "--epochs", "2", "--validate-every", "1"], check=True)
    Path("tuned-model/finetuning.json").rename("finetuning.json")
    for folder in ("model", "tuned-model"):
        shutil.rmtree(folder)


def make():
    commands = run_commands("", COMMANDS)
    rate()
    for name in ("sweep", "rated"):  # a second sweep left the first one's files in its folder
        pknn(*commands[name], "output_dir=runs/reused")
    memory = changeable_copy(settings_from([*COMMON.split(), "stage=serve", "method=recommended"]))
    translator = pipeline.Translator("demo", memory, options={"cache_dir": "cache"})
    translator.add([SAVED, PAIRS[4]])
    translator._withdraw(PAIRS[4])
    finetune()
    Path("facts.json").write_text(json.dumps({"commands": commands, "memory": str(memory), "saved": SAVED}))
    shutil.rmtree("cache")
    Path("own.py").unlink()


if __name__ == "__main__":
    archive = tarfile.open(Path(__file__).with_name("release-4.tar.gz"), "w:gz")  # noqa: SIM115
    with archive, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        make()
        archive.add(".")
