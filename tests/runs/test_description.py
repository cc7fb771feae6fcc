"""One description of a run: no setting escapes it, and reports, MLflow and tuning follow it."""

import os
import shutil
from pathlib import Path

import pytest
import torch
import yaml
from mlflow.tracking import MlflowClient

from pipeline.config.schema import Settings, parse_settings
from pipeline.decoding.searches.diverse_beam import DiverseBeamSearch
from pipeline.runs.description import Description, flattened
from pipeline.runs.workspace import Workspace
from pipeline.settings.base import flatten, nest
from tests.support import DEMO_MLM, DEMO_MODEL, metrics_in, resolved, sealed, table, write_lines, write_lists

# Written out, so that marking a setting as harmless takes a second, deliberate edit.
NO_EFFECT = {"experiment", "stage", "dry_run", "device", "output_dir", "cache_dir", "data_dir", "mirror", "explain"}
NO_EFFECT |= {"verify_downloads", "output", "output_format", "metrics.sizes", "labels"}
NO_EFFECT |= {"input_format", "input_column", "skip_bad_lines"}  # the texts that are read stand for them
NO_EFFECT |= {"method", "tuned", "metrics.companions", "model.pair", "model.key_width", "model.downloads"}
NO_EFFECT |= {"domain.name", "domain.expected_keys", "domain.downloads", "model.trust_remote_code"}
NO_EFFECT_SECTIONS = {"report", "rate", "sweep", "mlflow", "runtime", "serve", "task"}

OTHER_VALUES = {
    "split": "valid", "key": "decoder_output", "model.format": "hf", "model.engine": "fairseq",
    "model.precision": "int8", "model.tokenizer": "moses_bpe", "domain.format": "iwslt", "domain.encoding": "cp1252",
    "index.code_bytes": 8, "index.keep_keys": True,
    "exact_first": True, "keep_literals": True, "search.max_len_a": 2,
    "split_sentences": True, "domain.columns": [2, 1], "index.name": "flat", "search.name": "topk", "search.groups": 2,
    "perturbation.name": "adaptive", "perturbation.distance": "euclidean", "rerank": "mbr_bleu",
    "search._target_": "pipeline.decoding.searches.beam.BeamSearch",
    "index._target_": "pipeline.datastore.indexes.flat.Flat",
    "perturbation._target_": "pipeline.decoding.perturbations.Randomize",
    "select._target_": "examples.new_words.NewWords", "select.name": "examples.new_words.NewWords",
    "retrieval.name": "subset", "retrieval._target_": "pipeline.datastore.retrieval.SubsetRetrieval",
    "weighting.name": "distance", "weighting._target_": "pipeline.decoding.weighting.DistanceWeighting",
    "search.epsilon": 0.5, "format": "html", "margin": 5, "retrieval.least_coverage": 0.5,
    "guard.name": "likelihood", "guard._target_": "pipeline.decoding.guard.LikelihoodGuard",
    "combiner.name": "gate", "combiner._target_": "pipeline.decoding.combiners.learned.MetaK",
    "model.ensemble": ["other.pt"], "examples": 2,
    "model.prompt": "Say {source}", "check": {"negation": {"_target_": "examples.keep_negation.KeepNegation"}},
    "metrics.pseudo_references": "pool", "metrics.precision": "bfloat16",
    "judge.name": "comet_qe", "judge._target_": "pipeline.scoring.judges.encoders.CometQeJudge", "judge.weight": 2,
    "judge.model": {"precision": "int8"}, "judge.members": {"comet_qe": {}, "sentence_encoder": {}},
    "metric": {"recall": {"_target_": "examples.word_recall.WordRecall"}},
    "reranker": {"length": {"_target_": "examples.length_match.LengthMatch"}},
}  # fmt: skip
EVERYTHING_ON = "method=dbs_knn select=mmr filter.enabled=true metrics=full metrics.adequacy=true rerank=comet_qe"
EVERYTHING_ON += " model.pair=null tuned=null"
OTHER_LISTS = "stage=score score.nbest=a score.references=b"
JUDGE = "judge=translation_model judge.path=demo"
IN_USE_WITH = {  # what else a setting needs before it has any effect
    "search.p": "search=nucleus", "search.k": "search=topk", "seed": "search=topk",
    "examples": "model=hf model.path=x",
    "search.epsilon": "search=epsilon_sampling",
    **{f"search.{name}": "search=stochastic_beam" for name in ("temperature", "options")},
    **{f"retrieval.{name}": "retrieval=subset" for name in ("pairs", "matches", "related")},
    **{f"retrieval.least_{name}": "retrieval=subset" for name in ("gain", "coverage")},
    **{f"weighting.{name}": "weighting=distance" for name in ("reach", "most", "temperature", "exact_first")},
    **{f"combiner.{name}": "combiner=gate" for name in ("hidden", "weights")},
    **{f"guard.{name}": "guard=likelihood" for name in ("exponent", "slack")},
    **{f"judge.{name}": JUDGE for name in ("path", "reverse", "model", "weight", "margin")},
    "metrics.pseudo_references": "rerank=mbr_chrf keep_pool=true",
    "metrics.judge": JUDGE, "judge.members": "judge=combined +judge.members.comet_qe.weight=1",
    "perturbation.h": "perturbation=randomize",
    **{f"perturbation.{name}": "perturbation=static" for name in ("h_m", "h_s", "distance", "d_mean", "d_std")},
    **{f"score.{name}": OTHER_LISTS for name in ("nbest", "references", "baseline", "knn_mt")},
    "input": "stage=translate input=a",
}  # fmt: skip
SETTINGS = {entry.key: entry for entry in Settings.declared()}


def another_value(key, value):
    if key in OTHER_VALUES:
        return OTHER_VALUES[key]
    if isinstance(value, bool):
        return not value
    return value * 0.9 + 0.01 if isinstance(value, float) else value + 1 if isinstance(value, int) else "7"


def test_the_settings_without_effect_are_those_listed_here():
    declared = {key for key, entry in SETTINGS.items() if entry.affects is None}
    assert {key for key in declared if key.split(".")[0] not in NO_EFFECT_SECTIONS} == NO_EFFECT


@pytest.mark.parametrize("key", [key for key, entry in SETTINGS.items() if entry.affects])
@pytest.mark.slow
def test_every_other_setting_changes_the_description(key):
    tree = resolved(*EVERYTHING_ON.split(), *IN_USE_WITH.get(key, "").split())[1]
    for group in ("search", "perturbation", "select", "index", "retrieval", "weighting", "combiner", "guard", "judge"):
        tree[group]["name"] = None

    def description():
        return flattened(Description(Workspace(parse_settings(tree)), fingerprints=False).parts())

    before = description()
    nest({key: another_value(key, flatten(tree).get(key))}, tree)
    assert description() != before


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
    value = yaml.safe_load(Path("out/tuned.yaml").read_text())["shared"][
        key.replace("index", "index.name") if key == "index" else key
    ]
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
