"""What people do to MLflow's store between runs, and records that it would refuse."""

import dataclasses
import shutil
import uuid
from pathlib import Path

import pytest
from mlflow.tracking import MlflowClient

from pipeline.files.owned import claimed
from pipeline.report import tracking
from pipeline.runs.records import RunRecord
from pipeline.runs.sweep_record import SweepRecord


@pytest.fixture(autouse=True)
def client(in_scratch_folder, empty_mlflow):
    Path("results").mkdir()
    return MlflowClient(f"sqlite:///{shutil.copy(empty_mlflow, Path('results').resolve())}")


def run(name, sweep=None, **fields):
    uid = f"{sweep.uid}-{name}" if sweep else uuid.uuid4().hex
    record = RunRecord(uid, "mine", name, "knn", "test", "en", {"scores": {"a": 1}}, {}, 1.0, sweep=sweep and sweep.uid)
    dataclasses.replace(record, **fields).write(Path("results", "sweep" * bool(sweep), name, "run.json"))


def sweep_record(finished=0.0):
    record = SweepRecord("abc", "mine", "sweep", 1.0, finished)
    with claimed(Path("results/sweep")) as folder:
        record.commit(folder, earlier=record)
    return record


def shown(client):
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    return {run.info.run_name: run for run in client.search_runs(experiments)}


def test_any_metrics_name_is_logged(pknn, client):
    run("odd", metrics={"recall@5": 1, "recall_at_5": 2, "../x%": 3, "f(β)": 4})
    pknn("sync").ok()
    assert shown(client)["odd"].data.metrics == {"recall_at_5_": 1, "recall_at_5": 2, "_x_": 3, "f_β_": 4}


def test_a_bad_record_holds_up_no_other(pknn, client):
    run("a", metrics={"dp": "high"})
    run("b", started=2.0)
    Path("results/sweep.json").write_text('{"format": 1, "ui')
    pknn("sync").refused("a/run.json", "sweep.json is not a sweep's record")
    assert {name: run.info.status for name, run in shown(client).items()} == {"a": "KILLED", "b": "FINISHED"}


@pytest.mark.parametrize("deleted", ["experiment", "parent"])
def test_what_is_deleted_stays_so_and_later_runs_arrive(pknn, client, deleted):
    run("first", sweep_record())
    with claimed(Path("results/sweep")):
        pknn("sync").ok()
    parent = shown(client)["sweep"].info
    client.delete_run(parent.run_id) if deleted == "parent" else client.delete_experiment(parent.experiment_id)
    run("second", sweep_record(finished=2.0))
    pknn("sync").ok()
    assert set(shown(client)) == ({"first", "second"} if deleted == "parent" else {"second"})


def test_a_killed_sweep_is_marked_by_the_next_run(pknn, client):
    sweep_record()
    with claimed(Path("results/sweep")):
        pknn("sync").ok()
        assert shown(client)["sweep"].info.status == "RUNNING"
    run("later")
    pknn("sync", "results/later").ok()
    assert shown(client)["sweep"].info.status == "KILLED"


def test_a_child_that_came_first_gets_its_parent(pknn, client):
    run("child", sweep_record(finished=2.0))
    for folder in ("results/sweep/child", "results"):
        pknn("sync", folder).ok()
    assert shown(client)["child"].data.tags["mlflow.parentRunId"] == shown(client)["sweep"].info.run_id


@pytest.mark.parametrize("uri", ["sqlite:///results/mlflow.db?timeout=30", "results/mlflow.db"])
def test_each_spelling_of_a_database_works(client, uri):
    run("one")
    assert tracking.sync(uri, [Path("results")]) == (1, []) and list(shown(client)) == ["one"]


@pytest.mark.slow
def test_a_database_is_created_with_its_folder():
    run("one")
    assert tracking.sync("sqlite+pysqlite:///new/x.db", [Path("results")]) == (1, []) and Path("new/x.db").exists()


def test_artifacts_follow_a_moved_database(pknn):
    run("old")
    pknn("sync").ok()
    moved = Path("results").rename("moved").resolve()
    run("new")
    pknn("sync", "--tracking-uri", "moved/mlflow.db").ok()
    runs = shown(MlflowClient(f"sqlite:///{moved}/mlflow.db")).values()
    assert len(runs) == 2 and all(Path(run.info.artifact_uri[7:], "run.json").is_relative_to(moved) for run in runs)
    assert len(list(moved.glob("mlflow-artifacts/*/artifacts/run.json"))) == 2
