"""One description of a run: no setting escapes it, and reports, MLflow and tuning follow it."""

import os
import shutil
from pathlib import Path

import pytest
import torch
from mlflow.tracking import MlflowClient

from pipeline.decoding.searches.diverse_beam import DiverseBeamSearch
from tests.support import DEMO_MLM, DEMO_MODEL, metrics_in, sealed, table, tuned_values, write_lines, write_lists


@pytest.mark.parametrize(
    "grid",
    [
        "model.split_hyphens=true,false",
        "model.limit_vocabulary=true,false",
        "domain.normalize_punctuation=true,false",
        "domain.max_train_ratio=null,1.2",
    ],
)
@pytest.mark.slow
def test_runs_that_differ_get_their_own_rows(pknn, quick, grid):
    pknn("-m", *quick, "method=knn", "metrics.companions=false", grid, "output_dir=out").ok()
    key, values = grid.split("=")
    assert list(table("out/report/main.csv")) == [f"knn {key}={value}" for value in values.split(",")]


@pytest.mark.slow
def test_two_checkpoints_are_two_rows_and_two_parameters_in_mlflow(pknn, quick):
    shutil.copytree(DEMO_MODEL, "model")
    state = torch.load("model/model.pt", weights_only=False)
    state["model"]["decoder.layers.0.fc1.bias"] += 0.5
    torch.save(state, "model/later.pt")
    chosen = (*quick, "model.path=model", "method=baseline", "metrics.companions=false")
    pknn("-m", *chosen, "model.checkpoint=model.pt,later.pt", "mlflow.enabled=true", "output_dir=runs/sweep").ok()
    assert list(table("runs/sweep/report/main.csv")) == [
        f"baseline model.checkpoint={n}.pt" for n in ("model", "later")
    ]
    runs = MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}").search_runs(["1"])
    assert {run.data.params.get("model.checkpoint") for run in runs} == {None, "model.pt", "later.pt"}

    pknn(*chosen, "output_dir=again/a").ok()
    Path("model/later.pt").replace("model/model.pt")  # training went on, under the same name
    pknn(*chosen, "method=dbs", "output_dir=again/b").ok()
    pknn("stage=report", "output_dir=again").ok()
    assert all("model._contents=" in label for label in table("again/report/main.csv"))


def test_a_repeated_run_keeps_the_earlier_ones_metrics_and_rerankers(pknn, quick):
    pknn(*quick, "method=knn", "rerank=mbr_chrf", "metrics.pll=true", "output_dir=runs/a").ok()
    pknn(*quick, "method=knn", "rerank=mbr_bleu", "output_dir=runs/b").ok()
    pknn("stage=report", "output_dir=runs").ok()
    rows = table("runs/report/main.csv")
    assert list(rows) == ["baseline", "knn", "knn + mbr_chrf", "knn + mbr_bleu"]
    assert float(rows["knn"]["pll_mean"]) == metrics_in("runs/a")["pll_mean"]


@pytest.mark.parametrize("grid", ["index.probes=1,8", "key=ffn_input,decoder_output", "index=flat,ivfpq"])
@pytest.mark.slow
def test_the_winner_of_any_setting_reaches_tuned_yaml(pknn, quick, seen, grid):
    chosen = (*quick, *seen, "domain.max_test=8", "split=valid", "method=knn", "metrics.companions=false")
    index = ["index=ivfpq"] * ("probes" in grid)
    said = pknn("-m", *chosen, *index, grid, "sweep.rule=best_bleu_at_1", "output_dir=out").ok().out
    key = grid.split("=")[0]
    value = tuned_values("out")["knn"][key.replace("index", "index.name") if key == "index" else key]
    assert f"Chosen: knn {key}={value}" in said
    pknn(*chosen, *index, "tuned=out/tuned.yaml", "output_dir=tuned").ok()
    assert metrics_in("tuned")["dp"] == float(table("out/report/main.csv")[f"knn {key}={value}"]["dp"])


@pytest.mark.slow
def test_a_new_version_of_a_component_makes_its_lists_again(pknn, small, monkeypatch):
    pknn(*small).ok()
    monkeypatch.setattr(DiverseBeamSearch, "version", 2)
    pknn(*small).ok()
    assert [len(sealed("cache", "nbest", name)) for name in ("baseline", "randomize")] == [1, 2]


def test_a_setting_that_nothing_uses_is_named(pknn, quick):
    assert (
        "no effect with this stage, method and index: perturbation.h."
        in pknn(*quick, "method=knn", "perturbation.h=3").ok().err
    )
    assert "no effect" not in pknn("-m", *quick, "method=knn,dbs_knn_randomize", "perturbation.h=3").ok().err


@pytest.fixture
def score(pknn):
    write_lists(Path("lists.jsonl"), [["The file was deleted.", "File deleted"], ["Add a folder", "New folder"]])
    write_lines(Path("ref"), ["The file has been deleted.", "Add folder"])
    files = (
        "stage=score",
        "score.nbest=lists.jsonl",
        "score.references=ref",
        "metrics=surface",
        "mlflow.enabled=false",
    )
    return lambda *overrides: pknn(*files, "output_dir=out", *overrides).ok() and metrics_in("out")


def test_bertscores_baseline_counts_by_its_content(score):
    shutil.copytree(DEMO_MLM, "bert")
    chosen = [f"metrics.bertscore{ending}" for ending in ("=true", "_model=bert", "_layer=1", "_baseline=baseline.csv")]
    found = []
    for floor in (0, 0.5):
        write_lines(Path("baseline.csv"), ["LAYER,P,R,F", *(f"{layer},0,0,{floor}" for layer in range(4))])
        found.append(score(*chosen)["bertscore_at_1"])
    assert found[1] == pytest.approx((found[0] - 0.5) / 0.5, abs=1e-5)


def test_scores_that_a_run_recalls_are_not_pruned_as_unused(pknn, score):
    score("metrics.pll=true")
    folders = set(sealed("cache", "scores"))
    for folder in folders:
        os.utime(folder / "manifest.json", (0, 0))
    score("metrics.pll=true")
    pknn("cache", "prune", "--unused-for", "1").ok()
    assert folders and set(sealed("cache", "scores")) == folders


def test_equal_candidates_have_a_dp_of_plain_zero(pknn, score):
    write_lists(Path("lists.jsonl"), [["a b c d e"] * 3] * 2)
    assert str(score()["dp"]) == "0.0"
