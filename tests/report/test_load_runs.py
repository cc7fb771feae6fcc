"""`load_runs`, and the same settings in `main.csv`."""

import itertools
import json
import logging
import statistics
import tarfile
from pathlib import Path

import pandas as pd
import pytest
import sacrebleu

from pipeline import InputError, load_runs
from tests.support import ROOT, SMALL, metrics_in, plone_pairs, table, texts_in, write_lines, write_lists

SWEEP = ("-m", "method=dbs_knn_randomize", "perturbation.h=1.5,3", "seed=1,2")


def sentence_bleu(text, reference):
    return sacrebleu.sentence_bleu(text, [reference], smooth_method="add-k").score


def score(pknn, name, lists, *references, options=()):
    files = [f"ref{number}" for number in range(len(references))]
    for file, lines in zip(files, references, strict=True):
        write_lines(Path(file), lines)
    write_lists(Path(f"{name}.jsonl"), lists, [f"source {number}" for number in range(len(lists))])
    given = (f"score.nbest='{name}.jsonl'", f"score.references=[{','.join(files)}]", f"output_dir='runs/{name}'")
    pknn("stage=score", *given, *SMALL, *options).ok()


def test_a_sweep_has_a_row_for_each_run_with_its_settings_and_metrics(pknn, quick):
    pknn(*SWEEP, *quick, "+reranker=mbr_chrf", "output_dir=out/deep/sweep").ok()
    runs = load_runs("out")
    assert list(zip(runs["perturbation.h"], runs.seed, strict=True)) == [(1.5, 1), (1.5, 2), (3, 1), (3, 2)]
    assert set(zip(runs.method, runs.domain, runs.split, strict=True)) == {("dbs_knn_randomize", "custom", "test")}
    for _, row in runs.iterrows():
        assert row[list(metrics_in(row.run.folder))].dropna().to_dict() == {
            key: value for key, value in metrics_in(row.run.folder).items() if value is not None
        }
        assert [nbest.texts for nbest in row.run.lists()] == texts_in(row.run.folder)
        assert row.run.references() == [[target for _, target in plone_pairs("test", 8)]]
    assert len(load_runs([Path("out"), "out/deep", runs.run[0].folder])) == 4

    every = load_runs("out", baselines=True, reranked=True)
    assert list(every.method[every.baseline_run]) == ["baseline", "knn"] and len(every) == 2 + 4 * 2
    assert every["perturbation.h"].isna().tolist() == [True] * 2 + [False] * 8
    assert [str(every[key].dtype) for key in ("seed", "knn.enabled", "dp")] == ["Int64", "bool", "float64"]
    stored = json.loads((runs.run[0].folder / "run.json").read_text())
    for row, scores, file in (
        (every.iloc[0], stored["companions"]["baseline"], "companion.baseline.jsonl"),
        (every[every.reranker == "mbr_chrf"].iloc[0], stored["reranked"]["mbr_chrf"], "nbest.mbr_chrf.jsonl"),
    ):
        assert (row.dp, row.bleu_at_1) == (scores["dp"], scores["bleu_at_1"])
        assert list(row.run.by_sentence().translation) == [texts[0] for texts in texts_in(runs.run[0].folder, file)]

    main = pd.read_csv("out/deep/sweep/report/main.csv").set_index("method")
    names = list(main.columns)
    assert names.index("dp_sd") < names.index("preset") < names.index("perturbation.h")
    row, of_seeds = main.loc["dbs_knn_randomize h=3"], runs[runs["perturbation.h"] == 3]
    assert row.preset == "dbs_knn_randomize" and pd.isna(row.seed) and row.dp == pytest.approx(of_seeds.dp.mean())
    settings = of_seeds.iloc[0][names[names.index("preset") + 1 :]].drop("seed").dropna()
    assert settings.to_dict() == row[settings.index].to_dict() and settings["knn.k"] == 8
    assert main.loc["dbs_knn_randomize h=3 + mbr_chrf"].reranker == "mbr_chrf"


def test_figures_by_sentence_are_sacrebleus(pknn):
    first = [target for _, target in plone_pairs("test", 12)]
    second = [f"Well, {text}" for text in first]
    lists = [[f"{text} now", f"so {text[::-1]}", text.lower()] for text in first]
    score(pknn, "ours", lists, first, second, options=("metrics.chrf=true", "metrics.ter=true"))
    (run,) = load_runs("runs").run
    found = run.by_sentence()
    assert (list(found.reference), list(found.reference_ref2), found.source[3]) == (first, second, "source 3")
    for (_, row), texts in zip(found.iterrows(), lists, strict=True):
        scores = [sentence_bleu(text, row.reference) for text in texts]
        expected = {
            "dp": 100 - statistics.fmean(itertools.starmap(sentence_bleu, itertools.permutations(texts, 2))),
            "bleu_at_1": scores[0],
            "bleu_at_n": max(scores),
            "ref_bleu": statistics.fmean(scores),
            "bleu_at_1_ref2": sentence_bleu(texts[0], row.reference_ref2),
            "chrf_at_1": sacrebleu.sentence_chrf(texts[0], [row.reference]).score,
            "ter_at_n": min(sacrebleu.sentence_ter(text, [row.reference]).score for text in texts),
            "different_candidates": len(set(texts)),
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)


def test_a_users_text_stays_text_among_the_settings_of_the_csv(pknn):
    score(pknn, "=1+1", [["open the file", "open it"]] * 2, ["open it"] * 2)
    pknn("stage=report", "output_dir=runs").ok()
    (row,) = table("runs/report/main.csv").values()
    assert (row["preset"], row["score.nbest"]) == ("'=1+1", "'=1+1.jsonl")


def test_failed_runs_are_named_and_folders_without_runs_refused(pknn, caplog, monkeypatch):
    score(pknn, "good", [["open the file", "open it"]] * 2, ["open it"] * 2)
    monkeypatch.setattr(logging.getLogger("pipeline.api.runs"), "handlers", [caplog.handler])  # Hydra has reset them
    Path("runs/bad").mkdir()
    Path("runs/bad/failed.json").write_text(Path("runs/good/run.json").read_text())
    assert list(load_runs("runs").method) == ["good"] and "Failed runs are left out: runs/bad." in caplog.text
    for folders, message in (
        ("absent", "absent is not a folder"),
        (["runs", "runs/bad"], "no finished run"),
        ([], "no folder"),
    ):
        with pytest.raises(InputError, match=message):
            load_runs(folders)


@pytest.mark.parametrize(
    "archive", sorted(ROOT.glob("tests/compatibility/release-*.tar.gz")), ids=lambda path: path.name
)
def test_every_releases_runs_open_with_todays_metrics(archive, tmp_path):
    with tarfile.open(archive) as stream:
        stream.extractall(tmp_path / "old", filter="data")
    runs = load_runs(tmp_path / "old/runs")
    assert {run.folder for run in runs.run} == {path.parent for path in (tmp_path / "old/runs").rglob("run.json")}
    for _, row in runs.iterrows():
        stored = json.loads((row.run.folder / "run.json").read_text())
        assert row.dp == stored["metrics"]["dp"] if stored["metrics"] else pd.isna(row.dp)
        knn_mt = stored["companions"].get("plain knn") or stored["companions"].get("knn")
        if knn_mt and knn_mt["ref_bleu"] <= row.ref_bleu:  # where these releases gave DEQ a value
            assert pd.isna(row.deq)
    for run in load_runs(tmp_path / "old/runs", baselines=True, reranked=True).run:
        found = run.by_sentence()
        assert len(found) == len(run.lists())
        if run.references():
            expected = map(sentence_bleu, found.translation, found.reference)
            assert list(found.bleu_at_1) == pytest.approx(list(expected), abs=1e-6)
