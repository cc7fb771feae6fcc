import os
import signal
import socket
import threading
from pathlib import Path

import pytest
import requests
from mlflow.tracking import MlflowClient

from pipeline.errors import InputError
from pipeline.runs.generate import Generation
from tests.support import finish, metrics_in, sealed, start, wait_until


@pytest.fixture(scope="module")
def uri(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('store')}/mlflow.db"


@pytest.fixture
def logged(quick, uri):
    return (*quick, "mlflow.enabled=true", f"mlflow.tracking_uri={uri}")


def runs(uri, experiment):
    client = MlflowClient(uri)
    return {
        run.info.run_name: run for run in client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    }


def test_a_run_has_parameters_metrics_config_and_lists(pknn, logged, uri):
    pknn(*logged, "domain.name=single", "method=dbs_knn_adaptive", "output_dir=out").ok()
    (run,) = runs(uri, "single").values()
    assert run.data.params.items() >= {"h_m": "0.05", "h_s": "0.05", "knn.k": "8", "method": "dbs_knn_adaptive"}.items()
    assert run.data.metrics.items() >= {pair for pair in metrics_in("out").items() if pair[1] is not None}
    assert {"config.yaml", "nbest.jsonl"} <= {item.path for item in MlflowClient(uri).list_artifacts(run.info.run_id)}


@pytest.mark.slow
def test_a_sweep_is_a_parent_with_children_and_failures_are_marked(pknn, logged, uri, monkeypatch):
    decode = Generation._decode

    def failing(self, *arguments):
        if getattr(self.method.perturbation, "h", 0) == 7:
            raise InputError("the node caught fire")
        decode(self, *arguments)

    monkeypatch.setattr(Generation, "_decode", failing)
    pknn("-m", *logged, "domain.name=swept", "perturbation.h=7,2", "output_dir=out").refused(
        "1 of 2 jobs failed", "caught fire"
    )
    found = runs(uri, "swept")
    statuses = {
        "sweep perturbation.h": "FAILED",
        "h=7 dbs_knn_randomize": "FAILED",
        "h=2 dbs_knn_randomize": "FINISHED",
    }
    assert {name: run.info.status for name, run in found.items()} == statuses
    parent = found.pop("sweep perturbation.h").info.run_id
    assert [run.data.tags["mlflow.parentRunId"] for run in found.values()] == [parent] * 2
    assert Path("out/report/index.html").exists()


@pytest.mark.slow
def test_a_killed_job_is_marked_failed_and_the_others_finish(pknn, small, uri):
    def kill_the_first_job():
        wait_until(lambda: sealed("cache", "chunks", "lists"))
        (log,) = (path for path in Path("out/.submitit").rglob("*.err") if "Job 0" in path.read_text())
        controller = log.parent.name  # the local launcher names a job by its process
        os.kill(int(Path(f"/proc/{controller}/task/{controller}/children").read_text().split()[0]), signal.SIGKILL)

    killer = threading.Thread(target=kill_the_first_job)
    killer.start()
    sweep = ("-m", *small, "hydra/launcher=local", "hydra.sweeper.max_batch_size=1", "method=nucleus", "seed=1,2")
    options = ("domain.test=plone:test", "domain.max_test=60", "runtime.chunk_sentences=1", "metrics.companions=false")
    result = pknn(
        *sweep, *options, "domain.name=killed", "mlflow.enabled=true", f"mlflow.tracking_uri={uri}", "output_dir=out"
    )
    killer.join()
    result.refused("1 of 2 jobs failed", "died")
    assert [runs(uri, "killed")[f"seed={seed} nucleus"].info.status for seed in (1, 2)] == ["FAILED", "FINISHED"]


@pytest.mark.slow
def test_an_unreachable_server_costs_no_result_and_sync_logs_it_later(pknn, logged, uri):
    pknn(*logged, "domain.name=first").ok()  # so that the store exists
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        port = silent.getsockname()[1]
        server_uri = f"http://127.0.0.1:{port}"
        missed = pknn(
            "-m", *logged, "domain.name=missed", "seed=1,2", f"mlflow.tracking_uri={server_uri}", "output_dir=out"
        )
    assert "pknn sync out" in missed.ok().err and metrics_in("out/00-seed=1")["dp"] > 0

    def is_up():
        try:
            return requests.get(f"{server_uri}/health", timeout=5).ok
        except requests.ConnectionError:
            return False

    server = start("ui", "--tracking-uri", uri, "--port", port, start_new_session=True)
    try:
        wait_until(is_up, 120)
        assert "Logged 2 runs" in pknn("sync", "out", "--tracking-uri", server_uri).ok().out
        assert "Logged 0 runs" in pknn("sync", "out", "--tracking-uri", server_uri).ok().out
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        finish(server)
    assert len(runs(uri, "missed")) == 3


@pytest.mark.slow
def test_a_tuning_sweeps_parent_has_the_winner(pknn, logged, uri, seen):
    sweep = ("+sweep=knn", "knn.weight=0.05,0.9", "knn.temperature=10", "domain.max_test=8", "experiment=tuning")
    pknn(*logged, *seen, *sweep, "output_dir=out").ok()
    found = runs(uri, "tuning")
    parent, best = found["sweep knn"], found["knn.weight=0.9 knn"]
    assert best.data.metrics["bleu_at_1"] > found["knn.weight=0.05 knn"].data.metrics["bleu_at_1"]
    assert parent.data.metrics.items() >= best.data.metrics.items() and parent.data.params["knn.weight"] == "0.9"
    assert (parent.data.tags["winner"], parent.data.tags["rule"]) == ("knn knn.weight=0.9", "the highest BLEU@1")
    assert {item.path for item in MlflowClient(uri).list_artifacts(parent.info.run_id)} == {"tuned.yaml", "report"}
