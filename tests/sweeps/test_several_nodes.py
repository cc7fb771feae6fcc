"""A sweep on SLURM nodes that have no way out, and share only a disk that lags."""

import json
import re
from pathlib import Path

import pytest
from mlflow.tracking import MlflowClient

from tests.simulation.cluster import LAUNCHER, needs_fuse, needs_slurm, several_nodes
from tests.support import ROOT, finish, sealed, start, texts_in, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.long, needs_slurm, needs_fuse]


def test_a_sharded_sweep_with_a_users_search_outlives_a_node(pknn, small, request):
    index = ("index=ivfpq", "index.lists=8", "index.code_bytes=16", "runtime.chunk_keys=900")
    index += ("index.keep_keys=false", "index.train_keys=600")  # so the keys are streamed, as for a large corpus
    arguments = (*small, "--config-dir", ROOT / "examples", "search=min_p", *index, "metrics.companions=false")
    arguments += ("device=cpu", "domain.test=plone:test", "domain.max_test=60")
    sharded = ("runtime.shards=2", "runtime.chunk_pairs=150", "runtime.chunk_sentences=1")
    database = Path("mlflow.db").resolve()  # on the login host's own disk
    logged = ("mlflow.enabled=true", f"mlflow.tracking_uri={database}", "output_dir=out")
    with several_nodes(3) as cluster:
        routes = cluster.ask("srun", "--partition=test", "--nodes=3", "ip", "route").splitlines()
        assert [route.split()[0] for route in routes] == ["10.0.0.0/24"] * 3
        sweep = start("-m", *arguments, *LAUNCHER, *sharded, "perturbation.h=2,3", *logged, host=cluster.on("login"))
        request.addfinalizer(sweep.kill)
        logs = cluster.disk / "out/.submitit"

        def node_with_unfinished_lists():
            assert sweep.poll() is None, sweep.communicate()[1]
            if sealed(cluster.disk / "cache", "chunks", "lists"):  # the first of some dozens
                return cluster.ask("squeue", "--noheader", "--states=RUNNING", "--format=%N").split()[0]

        cluster.crash(victim := wait_until(node_with_unfinished_lists, 240, pause=0.1))
        said = finish(sweep, 240).ok().err

        for step, count in (("corpus", 2), ("key", 2), ("code", 2), ("main", 4)):
            assert f"Step {step}_shards: {count} jobs" in said, said
        assert "died" not in said and cluster.ask("sinfo", "--noheader", f"--nodes={victim}", "--format=%T") == "down*"
        starts = [re.findall(r"hostname=(\w+)", log.read_text()) for log in logs.glob("*.out")]
        ((first, second),) = (hosts for hosts in starts if len(hosts) > 1)
        assert first == victim != second and {hosts[0] for hosts in starts} == {"node1", "node2", "node3"}
        # The sweep builds all that its jobs share beforehand, but for one quick look at the references.
        waits = re.findall("Waiting for another job to build (.*)", "".join(map(Path.read_text, logs.glob("*.err"))))
        assert set(waits) <= {"references with unknown tokens."}
        assert not any("--gpus" in script.read_text() for script in logs.glob("*_submission.sh"))
        for number, h in enumerate((2, 3)):
            pknn(*arguments, f"perturbation.h={h}", "cache_dir=whole", "output_dir=expected").ok()
            assert texts_in(cluster.disk / f"out/0{number}-h={h}") == texts_in("expected")
        assert json.loads((cluster.disk / "out/sweep.json").read_text())["failed"] == 0
    assert len(MlflowClient(f"sqlite:///{database}").search_runs(["1"])) == 3
