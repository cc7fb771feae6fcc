"""Tuning with `hydra/sweeper=optuna`."""

import json
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.config.sections import Sweep
from pipeline.config.tuned import Tuned
from pipeline.report.mlflow_store import connected
from pipeline.runs.records import find_records
from pipeline.sweeps.launchers import LocalLauncher
from pipeline.sweeps.space import Choice, Interval
from pipeline.sweeps.trials import Study
from tests.support import finish, start, table, tuned_values, wait_until

OPTUNA = ("hydra/sweeper=optuna", "domain.max_test=8")


def jobs_in(folder):
    return sorted(path.parent.name for path in Path(folder).glob("*/run.json"))


def tried(study, trials, means):
    while len(study.results) < trials and (point := study.propose()):
        study.results[point] = means(*map(float, point))
    return study.results


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_trials_find_each_rules_winner_on_a_known_surface(seed):
    space = {"x": Interval(0, 1, False, False), "y": Choice([str(10**power) for power in (2, 0, 4, 3, 1)])}
    found = tried(
        Study(space, Sweep(rule="best_bleu_at_1"), seed),
        14,
        lambda x, y: {"bleu_at_1": -50 * (x - 0.3) ** 2 - abs(len(str(int(y))) - 4)},
    )
    assert max(means["bleu_at_1"] for means in found.values()) > -0.1

    # BLEU@N peaks at h = 2, and has fallen by one point at h = 3.
    study = Study({"h": Interval(1, 9, False, False)}, Sweep(rule="most_diverse"), seed)
    found = tried(study, 14, lambda h: {"dp": 40 + 5 * h, "bleu_at_n": 40 - (h - 2) ** 2})
    floor = max(means["bleu_at_n"] for means in found.values()) - 1
    assert max(float(h) for (h,), means in found.items() if means["bleu_at_n"] >= floor) == pytest.approx(3, abs=0.2)


def test_no_point_is_tried_twice_even_side_by_side():
    study = Study({"a": Choice(["x", "y"]), "b": Interval(1, 2, True, False)}, Sweep(rule="best_bleu_at_1"), 1)
    pending = []
    while point := study.propose(pending):
        pending.append(point)
    assert sorted(pending) == [("x", "1"), ("x", "2"), ("y", "1"), ("y", "2")]


@given(st.floats(1e-6, 1e4), st.floats(1.001, 1e3), st.floats(0, 1), st.booleans())
def test_a_drawn_value_is_rounded_within_its_interval(low, ratio, place, is_log):
    interval, value = Interval(low, low * ratio, False, is_log), low + place * (low * ratio - low)
    written = float(interval.written(value))
    assert interval.low <= written <= interval.high and abs(written - value) <= 0.01 * (
        value if is_log else interval.high - low
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["perturbation.h=interval(1,3)"], "sweep.rule=best_bleu_at_1"),
        (["+sweep=randomize", "split=test"], "validation split"),
        (["+sweep=randomize", "perturbation.h=2", "seed=1,2"], "nothing to tune"),
        (["+sweep=randomize", "perturbation.h=interval(0.5,3)"], "perturbation.h=0.5"),
        (["+sweep=randomize", "perturbation.h=2", "knn.k=interval(4,64)"], "knn.k=23.1: it must be a valid integer"),
        (["+sweep=randomize", "perturbation.h=tag(log,interval(0,3))"], "above 0"),
        (["+sweep=randomize", "perturbation.h=2,3", "domain.max_test=4,8"], "different sentences"),
        (["+sweep=randomize", "hydra.sweeper.n_trials=0"], "hydra.sweeper.n_trials=0"),
    ],
)
@pytest.mark.slow
def test_a_mistake_stops_it_before_any_trial(pknn, small, overrides, message):
    pknn(*small, *OPTUNA, *overrides).refused(message)
    assert not list(Path().iterdir())


def test_a_grid_names_the_sweeper_for_an_interval_and_that_names_its_extra(pknn, small, monkeypatch):
    pknn("-m", *small, "perturbation.h=interval(1,3)").refused("hydra/sweeper=optuna")
    monkeypatch.setitem(sys.modules, "optuna", None)
    pknn(*small, *OPTUNA, "+sweep=randomize").refused("Install the extra optuna", "pip install 'optuna>=")


@pytest.mark.slow
def test_each_method_has_its_trials_and_seeds_are_averaged(pknn, quick, seen):
    space = ("method=dbs_knn_randomize,nucleus_knn_randomize", "perturbation.h=interval(1,4)", "seed=1,2")
    pknn(*quick, *seen, *OPTUNA, "+sweep=randomize", *space, "hydra.sweeper.n_trials=2", "output_dir=out").ok()
    rows, tuned = table("out/report/main.csv"), tuned_values("out")
    assert len(jobs_in("out")) == 8 and len(rows) == 4 and all(row["dp_sd"] for row in rows.values())
    for method, values in tuned.items():
        rivals = {label: row for label, row in rows.items() if label.startswith(method)}
        floor = max(float(row["bleu_at_n"]) for row in rivals.values()) - 1
        best = max(rivals, key=lambda label: (float(rows[label]["bleu_at_n"]) >= floor, float(rows[label]["dp"])))
        assert best == f"{method} h={values['perturbation.h']:g}" and rows[best]["chosen"]
    assert len(tuned) == 2


@pytest.mark.slow
def test_a_killed_sweep_resumes_without_running_a_finished_trial(pknn, quick, seen, empty_mlflow):
    Path("mlflow.db").write_bytes(empty_mlflow.read_bytes())
    space = ("+sweep=knn", "knn.k=int(interval(1,8))", "knn.weight=choice(0.1,0.5,0.9)", "hydra.sweeper.n_trials=7")
    command = (*quick, *seen, *OPTUNA, *space, "knn.temperature=tag(log,interval(1,1000))")
    logged = ("mlflow.enabled=true", "mlflow.tracking_uri=mlflow.db", "output_dir=out")
    process = start(*command, *logged)
    wait_until(lambda: len(jobs_in("out")) >= 5 or process.poll() is not None)
    process.send_signal(signal.SIGKILL)
    finish(process)
    lists = {name: Path("out", name, "nbest.jsonl").stat().st_ino for name in jobs_in("out")}
    assert len(lists) < 7

    pknn(*command, *logged).ok()
    pknn(*command, "output_dir=whole").ok()
    assert {name: Path("out", name, "nbest.jsonl").stat().st_ino for name in lists} == lists
    assert jobs_in("out") == jobs_in("whole") and len(table("out/report/main.csv")) == 7
    assert Path("out/tuned.yaml").read_text() == Path("whole/tuned.yaml").read_text()
    with connected("mlflow.db") as (client, _):
        runs = client.search_runs([client.get_experiment_by_name("custom").experiment_id])
    parents = {run.info.status: run.info.run_id for run in runs if run.info.run_name == "sweep knn"}
    assert parents.keys() == {"KILLED", "FINISHED"}
    assert sum(run.data.tags.get("mlflow.parentRunId") == parents["FINISHED"] for run in runs) == 7

    for other in ("search.length_penalty=0.5", "hydra.sweeper.n_trials=3", "hydra.sweeper.seed=2"):
        pknn(*command, other, "output_dir=out").refused("holds another sweep")
    pknn(*command, "hydra.sweeper.n_trials=8", "output_dir=out").ok()
    assert len(table("out/report/main.csv")) == 8


@pytest.mark.slow
def test_trials_run_side_by_side_under_a_launcher(pknn, quick, seen, monkeypatch):
    launched, run = [], LocalLauncher.run
    monkeypatch.setattr(
        LocalLauncher, "run", lambda self, jobs, *rest: launched.append(len(jobs)) or run(self, jobs, *rest)
    )
    space = ("+sweep=randomize", "perturbation.h=interval(1,4)", "hydra.sweeper.n_trials=2", "hydra/launcher=local")
    pknn(*quick, *seen, *OPTUNA, *space, "output_dir=out").ok()
    tried = [json.loads(Path("out", name, "run.json").read_text())["parameters"] for name in jobs_in("out")]
    assert len({parameters["perturbation.h"] for parameters in tried}) == 2 and Path("out/tuned.yaml").exists()
    assert launched[-1] == 2


@pytest.mark.slow
def test_trials_differ_in_settings_that_have_an_effect_and_each_domain_has_its_own(pknn, quick, seen):
    space = ("method=dbs_knn", "perturbation=randomize,adaptive", "perturbation.h=2,3", "perturbation.h_m=0.1,0.2")
    space += ("domain.name=one,two", "domain.max_test=2", "split=valid", "sweep.rule=most_diverse")
    pknn(*quick, *seen, *OPTUNA, *space, "hydra.sweeper.n_trials=4", "output_dir=out").ok()
    records = find_records([Path("out")])
    assert len(records) == len({repr([record.domain, record.parameters]) for record in records}) == 8
    systems = Tuned.read(Path("out/tuned.yaml")).systems
    assert [[(winner.components["perturbation"], winner.tuner) for winner in s.winners] for s in systems] == 2 * [
        [("randomize", "optuna"), ("adaptive", "optuna")]
    ]
