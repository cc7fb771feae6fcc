"""`+sweep=paper`, and the tuned values that sweeps keep for each model and corpus."""

import csv
import json
import shutil
import signal
from pathlib import Path

import pytest
import yaml

from pipeline.config.tuned import Tuned
from pipeline.report.mlflow_store import connected
from pipeline.runs import tuning
from tests.report.test_for_print import compiled
from tests.support import (
    DEMO_MODEL,
    ROOT,
    finish,
    metrics_in,
    needs_latex,
    plone_pairs,
    sealed,
    start,
    table,
    texts_in,
    wait_until,
    write_lines,
    write_pairs,
)

pytestmark = pytest.mark.slow

TINY = ("search.beam=3", "search.max_len_b=12", "metrics=surface", "mlflow.enabled=false")
FEW = ("knn.k=4,8", "knn.weight=0.2,0.8", "knn.temperature=100", "search.p=0.3,0.9", "perturbation.h=1.5,2,3,4")
NOISES = ("perturbation.h_m=0.05,0.4", "perturbation.h_s=0.1")
ROWS = ["baseline", "dbs", "nucleus", "knn"]
ROWS += [f"{search}_knn{kind}" for search in ("dbs", "nucleus") for kind in ("", "_static", "_adaptive", "_randomize")]


@pytest.fixture(scope="module")
def domains(tmp_path_factory):
    """The flag for `domain=a` and `domain=b`. Their sentences are in their datastores, or BLEU might be 0."""
    folder, pairs = tmp_path_factory.mktemp("domains"), plone_pairs("train", 200)
    for name, own in (("a", pairs[:100]), ("b", pairs[100:])):
        splits = {"train": own, "valid": own[10:15], "test": own[20:24]}
        files = {split: str(write_pairs(folder / f"{name}-{split}", part)) for split, part in splits.items()}
        domain = {"name": name, "source_lang": "de", "target_lang": "en", "as_published": True, **files}
        write_lines(folder / "domain" / f"{name}.yaml", [yaml.safe_dump(domain)])
    return f"--config-dir={folder}"


@pytest.fixture(scope="module")
def tiny(domains, tmp_path_factory):
    return domains, "-m", *TINY, f"cache_dir={tmp_path_factory.mktemp('cache')}"


def winners_in(folder):
    """By corpus and method."""
    systems = Tuned.read(Path(folder, "tuned.yaml")).systems
    return {(winner.corpus, winner.method): winner for system in systems for winner in system.winners}


def rows_of(path):
    with Path(path).open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def parameters_in(folder):
    return json.loads(Path(folder, "run.json").read_text())["parameters"]


@needs_latex
@pytest.mark.long
def test_the_whole_command_on_two_domains_is_killed_goes_on_and_its_tables_compile(pknn, domains, empty_mlflow):
    shutil.copy(empty_mlflow, "mlflow.db")
    command = (domains, "+sweep=paper", "domain=a,b", *TINY, *FEW, *NOISES, "sweep.analyses=[beam40]")
    command += ("metrics.pll=true", "mlflow.enabled=true", "mlflow.tracking_uri=mlflow.db", "output_dir=out")
    process = start(*command)
    wait_until(
        lambda: len(sealed("cache", "measures", "a block of tuning")) >= 22 or process.poll() is not None, pause=0.05
    )
    process.send_signal(signal.SIGKILL)
    assert finish(process).code == -signal.SIGKILL
    blocks = sealed("cache", "measures", "a block of tuning")
    assert set(winners_in("out")) == {("a", "knn"), ("b", "knn")}

    pknn(*command).ok()
    assert blocks.items() < sealed("cache", "measures", "a block of tuning").items()
    winners = winners_in("out")
    assert len(winners) == 18 and {winner.sentences for winner in winners.values()} == {5}
    for name in "ab":
        rows = table(f"out/report/{name}-test-main.csv")
        assert (
            list(rows) == ROWS and not rows["dbs"]["tuned"] and "perturbation.h" in rows["dbs_knn_randomize"]["tuned"]
        )
        for method in ROWS[4:]:
            wanted = winners[name, "knn"].values | (winners[name, method].values if method != "dbs_knn" else {})
            assert wanted.items() <= parameters_in(f"out/{name}/{method}").items()
        (chosen,) = (row for row in rows_of(f"out/{name}/tuning/dbs_knn_randomize/trials.csv") if row["chosen"])
        assert float(chosen["perturbation.h"]) == winners[name, "dbs_knn_randomize"].values["perturbation.h"]
    mean = table("out/report/mean-test-main.csv")
    assert list(mean) == ROWS
    assert float(mean["dbs_knn"]["dp"]) == pytest.approx(sum(metrics_in(f"out/{d}/dbs_knn")["dp"] for d in "ab") / 2)

    with connected("mlflow.db") as (client, _):
        runs = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
    (parent,) = (run for run in runs if "mlflow.parentRunId" not in run.data.tags)
    assert (parent.info.run_name, parent.info.status) == ("sweep paper", "FINISHED")
    assert {run.data.tags.get("mlflow.parentRunId") for run in runs} == {None, parent.info.run_id}
    assert len(runs) == 1 + 18 + 24 + 16 and "tuning b knn" in [run.info.run_name for run in runs]

    names = sorted(path.stem for path in Path("out/report").glob("*.tex"))
    assert {"claims", "corpora", "a-test-hyperparameters", "beam40-mean-test-table", "b-test-case-study"} < set(names)
    text = compiled(*(rf"\input{{out/report/{name}}}\clearpage" for name in names))
    assert "Reference" in text and "+Randomize" in text and "race" in text

    before = {name: Path("out/report", f"{name}.csv").read_text() for name in ("mean-test-main", "claims")}
    pknn("stage=report", "output_dir=out").ok()
    assert before == {name: Path("out/report", f"{name}.csv").read_text() for name in before}


def test_a_dry_run_of_the_papers_five_domains_fits_on_a_screen(pknn):
    experiments = "+experiment=deen_koran,deen_it,deen_medical,deen_law,deen_subtitles"
    said = pknn("-m", "+sweep=paper", experiments, "dry_run=true").ok().out
    # Each of 2,000 sentences gets 3 + 6 + 6 + 5 + 3 + 13 + 13 + 12 settings, and in Subtitles 5 more for λ and τ.
    (total,) = (line.split() for line in said.splitlines() if line.startswith("total"))
    assert total[1:3] == [str(5 * 8 + 1 + 5 * 12), f"{2000 * (5 * 61 + 5 + 5 * 12):,}"]
    assert len(said.splitlines()) <= 30 and "wmt19.de-en.ffn8192.tar.gz" in said and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("experiment", "tunings", "tests"), [("deen_it", 8, 12), ("jaen_bsd", 9, 12), ("deen_wmt19", 16, 20)]
)
def test_each_kind_of_domain_is_tuned_as_in_the_appendix(pknn, experiment, tunings, tests):
    said = pknn("+sweep=paper", f"+experiment={experiment}", "sweep.tuner=grid", "dry_run=true").ok().out
    settings = {"deen_it": 632, "jaen_bsd": 632 + 27, "deen_wmt19": 632 + 108 + 622}[experiment]
    assert f"100% of the lists of the grids' {settings:,} settings" in said
    assert [line.split()[1] for line in said.splitlines() if line.startswith("total")] == [str(tunings + tests)]


@pytest.mark.parametrize(("experiment", "jobs"), [("deen_wmt19", "8"), ("deen_it", "4")])
def test_the_overcorrection_analysis_takes_the_papers_test_sets_only_for_their_own_corpus(pknn, experiment, jobs):
    command = ("+sweep=paper", f"+experiment={experiment}", "method=knn", "sweep.analyses=overcorrection")
    lines = pknn(*command, "dry_run=true").ok().out.splitlines()
    assert [line.split()[1] for line in lines if line.startswith("overcorrection")] == [jobs]


@pytest.mark.parametrize("name", ["..", "report"])
def test_a_domains_name_leads_to_no_other_folder(pknn, tiny, name):
    pknn(*tiny, "+sweep=paper", "domain=a", f"domain.name={name}", "method=baseline", "output_dir=out").ok()
    assert [path.parent for path in Path().rglob("run.json")] == [Path("out/1/baseline")]


def test_the_whole_grid_has_the_figures_and_the_winner_of_a_job_for_each_setting(pknn, tiny):
    grid = ("domain=a", "knn.k=8", "knn.weight=0.6", "knn.temperature=100", "perturbation.h=1.5,2,3,9")
    pknn(*tiny, *grid, "+sweep=paper", "method=dbs_knn_randomize", "sweep.tuner=grid", "output_dir=out").ok()
    pknn(*tiny, *grid, "+sweep=randomize", "output_dir=jobs").ok()
    trials, jobs = rows_of("out/a/tuning/dbs_knn_randomize/trials.csv"), table("jobs/report/main.csv").values()
    for key in ("perturbation.h", "dp", "bleu_at_n"):
        assert [float(row[key]) for row in trials] == pytest.approx([float(row[key]) for row in jobs])
    assert winners_in("out") == winners_in("jobs") and winners_in("out")["a", "dbs_knn_randomize"].tuner == "grid"
    pknn(*tiny, *grid, "+sweep=paper", "method=dbs_knn_randomize", "output_dir=out").refused("other settings")
    pknn(*tiny, *grid, "+sweep=randomize", "output_dir=out").refused("another sweep")


def test_a_users_perturbation_is_a_row_of_its_own_on_processes_side_by_side(pknn, tiny, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "examples"))
    monkeypatch.syspath_prepend(ROOT / "examples")
    row = "dbs_knn perturbation.name=neighbour_dropout.NeighbourDropout +perturbation.rate=0.2,0.9"
    command = (*tiny, "+sweep=paper", "domain=a", *FEW[:3], "method=dbs_knn", f"sweep.more_rows=['{row}']")
    pknn(*command, "hydra/launcher=local", "output_dir=out").ok()
    pknn(*command, "method=dbs", "output_dir=without").ok()
    assert [claim["method"] for claim in rows_of("without/report/claims.csv")] == ["knn"]  # ours is not the paper's
    (ours,) = Path("out/a").glob("dbs_knn-*")
    assert parameters_in(ours)["perturbation.rate"] == winners_in("out")["a", "dbs_knn"].values["perturbation.rate"]
    assert parameters_in("out/a/dbs_knn")["perturbation.name"] == "none"
    assert parameters_in("out/a/dbs_knn")["knn.weight"] == winners_in("out")["a", "knn"].values["knn.weight"]


def test_a_recipes_own_baseline_run_comes_last_and_its_corpus_counts_once(pknn, tiny):
    pknn(
        *tiny, "+sweep=paper", "domain=a", *FEW[:3], "method=knn", "sweep.more_rows=recommended", "output_dir=out"
    ).ok()
    assert [label.split()[0] for label in table("out/report/main.csv")] == ["baseline", "knn", "recommended", "knn"]
    assert [(row["corpus"], row["train_pairs"]) for row in rows_of("out/report/corpora.csv")] == [("a", "100")]


def test_a_failed_tuning_holds_up_only_its_own_row_and_nothing_runs_untuned(pknn, tiny, monkeypatch):
    command = (*tiny, "+sweep=paper", "domain=b", *FEW[:3], "search.p=0.2,0.8", "method=nucleus,knn", "output_dir=out")
    trials = tuning.run_trials
    with monkeypatch.context() as patch:
        patch.setattr(
            tuning, "run_trials", lambda grid, *others: 1 / 0 if "search.p" in grid else trials(grid, *others)
        )
        failed = pknn(*command)
    assert failed.code and "1 of 3 jobs failed" in failed.err and "tuning b nucleus: " in failed.err
    assert Path("out/b/knn/run.json").exists() and not Path("out/b/nucleus").exists()
    pknn(*command).ok()
    assert parameters_in("out/b/nucleus")["search.p"] == winners_in("out")["b", "nucleus"].values["search.p"]
    # A later command for fewer rows loses no winner, and one that is given the file tunes nothing again.
    pknn(*command, "method=knn", "search.p=0.5").ok()
    assert len(winners_in("out")) == 2
    pknn(*command, "tuned=out/tuned.yaml", "output_dir=again").ok()
    assert not Path("again/b/tuning").exists() and texts_in("again/b/nucleus") == texts_in("out/b/nucleus")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["search.beam=2,3"], "search.beam has several values"),
        (["perturbation.h=2,0.5", "method=dbs_knn_randomize"], "perturbation.h=0.5"),
        (["perturbation.h=interval(1,2)", "method=dbs_knn_randomize"], "needs a list"),
        (["method=knn", "sweep.more_rows=['dbs_knn perturbation.h=2,3']"], "no effect in the row dbs_knn"),
        (["method=knn", "sweep.more_rows=['dbs_knn index.probes=2,3']"], "cannot tune index.probes"),
        (["method=dbs_knn", "sweep.more_rows=['dbs_knn floor=0.1 search.strength=1,2']"], "would share tuned values"),
        (["method=knn", "sweep.analyses=[randomize]"], "cannot have randomize"),
        (["method=knn", "sweep.analyses=[tradeof]"], "there is no sweep=tradeof"),
        (["hydra/sweeper=optuna"], "sweep.tuner=race or grid"),
        (["method=knn", "domain.valid=null"], "domain.valid"),
    ],
)
def test_a_mistake_stops_it_before_any_job(pknn, tiny, overrides, message):
    pknn(*tiny, "+sweep=paper", "domain=a", *overrides, "output_dir=out").refused(message)
    assert not list(Path().iterdir())


def test_a_tuning_sweep_keeps_a_winner_for_each_model_and_corpus_and_others_are_refused(pknn, domains, tiny):
    shutil.copytree(DEMO_MODEL, "other")
    with Path("other/bpecodes").open("a") as codes:
        codes.write("zq zq 1\n")
    grid = ("+sweep=knn", "knn.k=4", "knn.weight=0.1,0.9", "knn.temperature=100")
    pknn(*tiny, *grid, "domain=a,b", f"model.path={DEMO_MODEL},other", "output_dir=all").ok()
    systems = Tuned.read(Path("all/tuned.yaml")).systems
    assert sorted((s.names["corpus"], s.names["model"]) for s in systems) == [
        (d, m) for d in "ab" for m in ("other", "small-de-en")
    ]
    assert all(s.winners[0].values == {"knn.k": 4, "knn.weight": 0.9, "knn.temperature": 100} for s in systems)

    pknn(*tiny, *grid, "domain=a", "output_dir=a").ok()
    run = (domains, *tiny[2:], "method=knn", "tuned=a/tuned.yaml")
    pknn(*run, "domain=b").refused("small-de-en on a", "domain.train", "tuned_elsewhere=true")
    pknn(*run, "domain=a", "model.path=other", "dry_run=true").refused("another model")
    said = pknn(*run, "domain=b", "tuned_elsewhere=true", "output_dir=insisted").ok().out
    assert parameters_in("insisted")["knn.weight"] == 0.9 and "validation sentences of a (5)" in said
    moved = write_pairs("moved", plone_pairs("train", 200)[:100])
    pknn(*run, "domain=a", f"domain.train={moved}", "domain.name=renamed").ok()


def test_the_jobs_of_a_grid_are_decoded_together_and_keep_their_own_lists(pknn, domains):
    common = (domains, "domain=b", "domain.as_published=false", *TINY, "split=valid", "method=knn")
    said = pknn(*common, "+sweep=knn", "knn.k=2,8", "knn.weight=0.1,0.9", "knn.temperature=9", "output_dir=out").ok()
    assert "Step together: 1 jobs" in said.err
    lists = []
    for folder in sorted(Path("out").glob("0*")):
        values = (f"{key}={parameters_in(folder)[key]}" for key in ("knn.k", "knn.weight", "knn.temperature"))
        pknn(*common, *values, "cache_dir=own", "stage=generate", "output_dir=alone").ok()
        assert texts_in(folder) == texts_in("alone") and metrics_in(folder)["tokens_per_second"] is None
        lists.append(str(texts_in(folder)))
    assert len(set(lists)) > 2
