import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
from tests.support import DEMO_MODEL, ROOT, plone_pairs, texts_in

OPTIONS = {"search.beam": 4, "search.max_len_b": 16, "knn.k": 8}


@pytest.fixture(scope="module")
def translator(datastore_folder):
    return pipeline.Translator("demo", datastore_folder, options=OPTIONS)


def test_the_readmes_example_runs_without_hydra_or_mlflow():
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    check = "\nimport sys; assert not {'hydra', 'omegaconf', 'mlflow'} & set(sys.modules)"
    ran = subprocess.run(
        [sys.executable, "-c", example + check], env={"PYTHONPATH": str(ROOT)}, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    assert "folder" in ran.stdout and len(list(Path().iterdir())) == 1


@pytest.mark.parametrize("name", ["dbs", "dbs_knn_static", "recommended"])
def test_the_api_gives_the_command_lines_lists(translator, pknn, quick, name):
    pknn(*quick, f"method={name}", "stage=generate", "output_dir=out").ok()
    translator.calibrate(plone_pairs("valid", 8))
    lists = translator.translate([source for source, _ in plone_pairs("test", 8)], name)
    assert [nbest.texts for nbest in lists] == texts_in("out")


def test_an_explanation_adds_up_to_the_score_and_names_the_training_pair(translator):
    source, target = next(pair for pair in plone_pairs("train", 400) if len(pair[1].split()) == 5)
    best = translator.translate([source], "knn")[0].candidates[0]
    tokens = translator.explain(source, best)
    assert sum(math.log(token.probability) for token in tokens) / len(tokens) == pytest.approx(best.score, abs=1e-4)
    assert all(t.probability == pytest.approx((t.model_probability + t.knn_probability) / 2, abs=1e-5) for t in tokens)
    nearest = [token.neighbours[0] for token in translator.explain(source, target)]
    assert {(each.rank, each.source, each.target) for each in nearest} == {(1, source, target)}


def test_a_datastore_of_another_model_or_a_damaged_one_is_refused(datastore_folder):
    other = Path(shutil.copytree(DEMO_MODEL, "other"))
    (other / "bpecodes").write_text("#version: 0.2\ne r\n")
    with pytest.raises(pipeline.InputError, match="another model"):
        pipeline.Translator(other, datastore_folder)
    copy = Path(shutil.copytree(datastore_folder, "copy"))
    assert (
        pipeline.Translator(DEMO_MODEL, copy, options=OPTIONS).translate(["Datei"], "knn")[0].texts[0].lower() == "file"
    )
    (copy / "target.bin").write_bytes(b"")
    with pytest.raises(pipeline.InputError, match=r"target\.bin"):
        pipeline.Translator("demo", copy)


def test_mistakes_are_input_errors(translator, datastore_folder):
    alone = pipeline.Translator("demo", source_lang="de", target_lang="en")
    for message, mistake in {
        "list of sentences": lambda: translator.translate("Datei"),
        "Did you mean search.beam": lambda: translator.translate(["Datei"], options={"search.bean": 3}),
        "no method=best": lambda: translator.translate(["Datei"], "best"),
        "needs a datastore": lambda: alone.translate(["Datei"]),
        "not empty": lambda: pipeline.build_datastore("demo", [], datastore_folder, source_lang="de", target_lang="en"),
    }.items():
        with pytest.raises(pipeline.InputError, match=message):
            mistake()
