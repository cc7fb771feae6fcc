import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
from benchmarks.plain_metrics import plain_metrics
from examples.min_p_sampling import MinPSampling
from tests.support import DEMO_MODEL, ROOT, plone_pairs, texts_in

OPTIONS = {"search.beam": 4, "search.max_len_b": 16, "knn.k": 8}
AS_A_TEST_SET = {"keep_literals": False, "split_sentences": False}


@pytest.fixture(scope="module")
def translator(datastore_folder):
    return pipeline.Translator("demo", datastore_folder, options=OPTIONS)


@pytest.mark.slow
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
    lists = translator.translate([source for source, _ in plone_pairs("test", 8)], name, AS_A_TEST_SET)
    assert [nbest.texts for nbest in lists] == texts_in("out")


def test_an_explanation_adds_up_to_the_score_and_names_the_training_pair(translator):
    source, target = next(pair for pair in plone_pairs("train", 400) if len(pair[1].split()) == 5)
    best = translator.translate([source], "knn")[0].candidates[0]
    tokens = translator.explain(source, best)
    assert sum(math.log(token.probability) for token in tokens) / len(tokens) == pytest.approx(best.score, abs=1e-4)
    assert all(t.probability == pytest.approx((t.model_probability + t.knn_probability) / 2, abs=1e-5) for t in tokens)
    nearest = [token.neighbours[0] for token in translator.explain(source, target)]
    assert {(voter.rank, voter.source, voter.target) for voter in nearest} == {(1, source, target)}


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


@pytest.mark.parametrize("name", ["knn_score", "mbr_chrf"])
def test_the_api_reranks_as_the_command_line_does(translator, pknn, quick, name):
    pknn(*quick, f"rerank={name}", "stage=generate", "output_dir=out").ok()
    lists = translator.translate(
        [source for source, _ in plone_pairs("test", 8)], "dbs_knn_randomize", {"rerank": name}
    )
    assert [nbest.texts for nbest in lists] == texts_in("out", f"nbest.{name}.jsonl") != texts_in("out")


def test_the_api_applies_tuned_values_beneath_its_options(translator):
    Path("t.yaml").write_text("format: 1\nshared: {knn.weight: 0.9, search.beam: 9}")
    tuned, spelt, plain = (
        translator.translate(["Die Datei fehlt"], "knn", options)
        for options in ({"tuned": "t.yaml"}, {"knn.weight": 0.9}, {})
    )
    assert tuned == spelt != plain


def test_the_api_tunes_for_a_target_dp(translator):
    pairs = plone_pairs("valid", 8)
    translator.calibrate(pairs)

    def dp(options):
        lists = translator.translate([source for source, _ in pairs], "dbs_knn", options)
        return plain_metrics([nbest.texts for nbest in lists], [target for _, target in pairs])["dp"]

    target = dp({"search.strength": 4})
    assert abs(dp({}) - target) > 4 and dp({"target_dp": target}) == pytest.approx(target, abs=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rerank": ["mbr_chrf", "mbr_bleu"]}, "a single name"),
        ({"domain.train": "elsewhere"}, "for the command line"),
        ({"metrics.pll": True}, "computes no metrics"),
        ({"explain": 2}, "Translator.explain"),
        ({"key": "decoder_output"}, "it is ffn_input in this datastore"),
        ({"index.name": "ivfpq"}, "it is flat in this datastore"),
        ({"model.precision": "int8"}, "it is float32 in this Translator"),
    ],
)
def test_an_option_that_cannot_be_obeyed_is_refused(translator, options, message):
    with pytest.raises(pipeline.InputError, match=message):
        translator.translate(["Datei"], "knn", options)


def test_the_api_takes_a_users_class(translator):
    greedy = translator.translate(["Die Datei fehlt"], "knn", {"search._target_": MinPSampling, "search.share": 1})
    assert greedy == translator.translate(["Die Datei fehlt"], "knn", {"search": "topk", "search.k": 1})


def test_a_lone_surrogate_is_refused_wherever_text_is_given(datastore_folder):
    translator, half = pipeline.Translator("demo", datastore_folder), "Datei \ud83d"
    for call, place in (
        (lambda: translator.translate(["Datei", half]), "text 2"),
        (lambda: translator.translate(["Datei"], prefixes=[half]), "prefix 1"),
        (lambda: translator.explain(half, "File"), "text 1"),
        (lambda: translator.explain("Datei", half), "the candidate"),
        (lambda: translator.add([("a", "b"), ("Datei", half)]), "item 2"),
        (lambda: translator.remove([(half, "File")]), "item 1"),
        (
            lambda: pipeline.build_datastore("demo", [(half, "File")], "new", source_lang="de", target_lang="en"),
            "item 1",
        ),
    ):
        with pytest.raises(pipeline.InputError, match=f"{place}.* lone surrogate U.D83D"):
            call()


def test_the_baseline_is_explained_without_pairs(datastore_folder):
    translator, (source, target) = pipeline.Translator("demo", datastore_folder), plone_pairs("train", 1)[0]
    with_pairs, without = (translator.explain(source, target, name) for name in ("knn", "baseline"))
    assert all(token.neighbours for token in with_pairs) and not any(token.neighbours for token in without)
