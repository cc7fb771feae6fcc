"""Checks against data that the project may not ship. Run them by name, with PKNN_REFERENCE_DATA set to a
folder that holds plone/ (with fairseq's and knn-seq's lists in expected/) and wmt21-de-en/.
"""

import json
import os
from pathlib import Path

import pytest

import pipeline
from tests.support import metrics_in

DATA = Path(os.environ["PKNN_REFERENCE_DATA"]).resolve()


def lines(name):
    return (DATA / "plone" / name).read_text(encoding="utf-8").split("\n")[:-1]


@pytest.fixture(scope="module")
def translator(tmp_path_factory):
    pairs, folder = zip(lines("train.de"), lines("train.en"), strict=True), tmp_path_factory.mktemp("plone")
    return pipeline.Translator(
        "demo", pipeline.build_datastore("demo", pairs, folder, source_lang="de", target_lang="en")
    )


@pytest.mark.parametrize("split", ["train", "valid", "test"])
def test_tokenisation_equals_fastbpes(model, split):
    for language, side in (("de", model.source), ("en", model.target)):
        assert [" ".join(side.pieces(side.encode(text)[:-1])) for text in lines(f"{split}.{language}")] == lines(
            f"{split}.bpe.{language}"
        )


@pytest.mark.xdist_group("reference lists")
@pytest.mark.parametrize("name", ["baseline", "dbs", "dbs_cumulative", "knn", "dbs_knn", "dbs_cumulative_knn"])
def test_lists_equal_the_existing_stacks(translator, name):
    search = name.removesuffix("_knn") if name.startswith("dbs") else "beam"
    options = {"search.name": search, "search.max_len_b": 80, "split_sentences": False}
    ours = translator.translate(lines("test.de"), "knn" if "knn" in name else "baseline", options)
    theirs = [json.loads(line)["candidates"] for line in lines(f"expected/{name}.jsonl")]
    same = [
        [(candidate.text, pytest.approx(candidate.score, abs=1e-3)) for candidate in nbest.candidates]
        == [(e["text"], e["score"]) for e in expected]
        for nbest, expected in zip(ours, theirs, strict=True)
    ]
    assert sum(same) >= 0.98 * len(same)


def test_metrics_equal_sacrebleus(pknn):
    folder = DATA / "wmt21-de-en"
    for case, expected in json.loads((folder / "expected.json").read_text()).items():
        system, reference, *companions = case.split(", ")
        files = [f"score.nbest={folder / system}", f"score.references=[{folder / reference}.en]"]
        files += [f"score.{name}={folder / name}.jsonl" for name in ("baseline", "knn_mt") if companions]
        pknn("stage=score", *files, "metrics=surface", "mlflow.enabled=false", "output_dir=out").ok()
        assert {key: metrics_in("out")[key] for key in expected} == pytest.approx(expected, abs=1e-4)
