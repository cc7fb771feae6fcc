import itertools
import math
import statistics
from pathlib import Path

import pytest

from pipeline.runs.records import short_key
from pipeline.sweeps.jobs import JobRunner
from tests.support import metrics_in, plone_pairs, sealed, table, texts_in, tuned_values, write_pairs

FORMS = ("md", "csv", "tex", "png", "pdf", "html", "json")


@pytest.mark.slow
def test_the_table_sweep_builds_one_datastore_for_twelve_rows(pknn, small):
    pknn("-m", *small, "+sweep=table", "metrics.pll=true", "output_dir=out").ok()
    rows = table("out/report/main.csv")
    assert list(rows)[:5] == ["baseline", "dbs", "nucleus", "knn", "dbs_knn"] and len(rows) == 12
    assert float(rows["nucleus"]["pll_mean"]) == metrics_in("out/02-nucleus")["pll_mean"]
    assert len(sealed("cache", "datastore")) == 1 and len(sealed("cache", "nbest")) == 12
    assert {path.suffix for path in Path("out/report").iterdir()} == {f".{form}" for form in FORMS}


@pytest.mark.parametrize(
    ("name", "jobs"),
    [
        ("table_uniquify", 20),
        ("randomize", 30),
        ("static", 36),
        ("adaptive", 36),
        ("nucleus", 20),
        ("tradeoff", 23),
        ("temperature", 5),
        ("magnitudes", 19),
        ("larger_k", 6),
        ("beam40", 8),
        ("seeds", 5),
        ("recommended", 7),
        ("frontier", 20),
        ("guard", 8),
        ("downstream", 7),
        ("epsilon", 6),
        ("stochastic_beam", 8),
        ("dbs_cumulative", 7),
        ("diverse_mbr", 6),
        ("weighting", 12),
    ],
)
@pytest.mark.slow
def test_sweeps_have_the_papers_grids(pknn, corpus, monkeypatch, name, jobs):
    grids, compose = [], JobRunner.jobs
    # Composing a job is slow, so only the last is planned.
    monkeypatch.setattr(
        JobRunner, "jobs", lambda self, grid, common: grids.append(grid) or compose(self, grid[-1:], common)
    )
    pknn(f"+sweep={name}", f"domain.test={corpus}/test", f"domain.valid={corpus}/valid", "dry_run=true").ok()
    assert len(grids[0]) == jobs


@pytest.mark.slow
def test_winners_accumulate_and_a_test_run_uses_them(pknn, small, seen):
    base = [override for override in small if not override.startswith("knn.")] + [*seen, "domain.max_test=8"]
    pknn("-m", *base, "+sweep=knn", "knn.k=4", "knn.weight=0.1,0.5,0.9", "knn.temperature=100", "output_dir=a").ok()
    rows = table("a/report/main.csv")
    best = max(rows, key=lambda label: float(rows[label]["bleu_at_1"]))
    shared = {"knn.k": 4, "knn.weight": float(best.split("=")[1]), "knn.temperature": 100}

    pknn(
        "-m",
        *base,
        "+sweep=randomize",
        "perturbation.h=1.5,9",
        "sweep.max_loss=100",
        "tuned=a/tuned.yaml",
        "output_dir=b",
    ).ok()
    rows = table("b/report/main.csv")
    h = float(max(rows, key=lambda label: float(rows[label]["dp"])).split("=")[1])
    tuned = tuned_values("b")
    assert tuned["knn"] == shared and tuned["dbs_knn_randomize"]["perturbation.h"] == h

    pknn(*base, "tuned=b/tuned.yaml", "output_dir=tuned").ok()
    pknn(*base, *(f"{key}={value}" for key, value in shared.items()), f"perturbation.h={h}", "output_dir=spelt").ok()
    assert texts_in("tuned") == texts_in("spelt")


@pytest.mark.slow
def test_no_winner_comes_from_the_test_split(pknn, quick):
    said = pknn("-m", *quick, "+sweep=randomize", "perturbation.h=2,3", "split=test", "output_dir=out").ok().out
    assert "No winner" in said and not Path("out/tuned.yaml").exists()


@pytest.mark.slow
def test_seeds_give_mean_and_spread_and_grids_give_figures(pknn, quick):
    grid = ("method=dbs_knn_adaptive", "perturbation.h_m=0.05,0.2", "perturbation.h_s=0.1,0.4", "seed=1,2")
    pknn(*quick, "-m", *grid, "output_dir=out").ok()
    values = [metrics_in(folder)["dp"] for folder in sorted(Path("out").glob("0[01]-*"))]
    row = table("out/report/main.csv")["dbs_knn_adaptive h_m=0.05 h_s=0.1"]
    assert (float(row["dp"]), float(row["dp_sd"])) == pytest.approx((statistics.mean(values), statistics.stdev(values)))
    assert len(list(Path("out/report").glob("*.png"))) == 4 and Path("out/report/dbs_knn_adaptive-heatmap.png").exists()


def test_one_bad_value_stops_a_sweep_before_it_starts(pknn, small):
    pknn("-m", *small, "perturbation.h=2,0.5").refused("perturbation.h=0.5")
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_report_over_earlier_runs_averages_domains(pknn, quick, seen):
    pairs = plone_pairs("train", 40)
    for name, sentences in (("one", pairs[:16]), ("two", pairs[16:])):
        for method in ("knn", "dbs_knn"):
            pknn(
                *quick,
                *seen,
                f"domain.name={name}",
                f"domain.test={write_pairs(name, sentences)}",
                "search.strength=5",  # at which DBS loses RefBLEU
                f"method={method}",
                f"output_dir=runs/{name}/{method}",
            ).ok()
    pknn("stage=report", "report.runs=[runs/one,runs/two]", "output_dir=out").ok()
    dp, quality = (
        [
            statistics.mean(metrics_in(f"runs/{name}/{method}")[key] for name in ("one", "two"))
            for method in ("knn", "dbs_knn")
        ]
        for key in ("dp", "ref_bleu")
    )
    row = table("out/report/mean-test-main.csv")["dbs_knn"]
    assert (float(row["dp"]), float(row["deq"])) == pytest.approx((dp[1], -(dp[0] - dp[1]) / (quality[0] - quality[1])))
    mean, *parts = (table(f"out/report/{name}-test-intervals.csv")["dbs_knn"] for name in ("mean", "one", "two"))
    widths = [float(row["dp_high"]) - float(row["dp_low"]) for row in (mean, *parts)]
    assert widths[0] == pytest.approx(math.hypot(*widths[1:]) / 2, rel=0.15) and mean["dp_p"]  # as for independent sets
    assert not list(Path("out/report").glob("paper*"))
    pknn("stage=report", "output_dir=empty/here").refused("no scored runs")


@pytest.mark.slow
def test_the_papers_figures_stand_beside_a_matching_table(pknn, quick):
    pknn("-m", *quick, "domain.name=deen_it", "method=dbs_knn", "knn.k=128,64", "search.beam=20", "output_dir=out").ok()
    rows = table("out/report/paper-larger-k.csv")
    assert list(rows) == ["dbs_knn knn.k=128", "dbs_knn knn.k=128 (paper)"]
    assert float(rows["dbs_knn knn.k=128 (paper)"]["dp"]) == 44.2
    assert float(rows["dbs_knn knn.k=128"]["dp"]) == metrics_in("out/00-knn.k=128")["dp"]


@pytest.mark.parametrize("grid", ["perturbation.h=1.5,4 knn.k=2,8", "method=nucleus_knn search.p=0.3,0.9 seed=1,2"])
@pytest.mark.slow
def test_each_job_gives_the_lists_of_its_own_values(pknn, quick, small, grid):
    pknn("-m", *quick, *grid.split(), "stage=generate", "output_dir=out").ok()
    choices = [
        [f"{key}={value}" for value in values.split(",")] for key, values in (o.split("=") for o in grid.split())
    ]
    found = []
    for overrides in itertools.product(*choices):
        pknn(*small, *overrides, "stage=generate", "output_dir=alone").ok()  # with a cache of its own
        (folder,) = (path for path in Path("out").glob("0*") if all(short_key(o) in path.name for o in overrides[-2:]))
        assert texts_in(folder) == texts_in("alone")
        found.append(str(texts_in(folder)))
    assert len(set(found)) == 4
