"""A real one-node SLURM cluster, on loopback."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from mlflow.tracking import MlflowClient

from tests.simulation import cards_in_subprocesses
from tests.support import ROOT, finish, sealed, start, texts_in, wait_until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("slurmctld") or os.geteuid() != 0, reason="needs root and SLURM's daemons"),
    pytest.mark.xdist_group("slurm"),
]

LAUNCHER = (
    "hydra/launcher=slurm",
    *(f"hydra.launcher.{setting}" for setting in ("partition=test", "cpus_per_task=1", "mem_gb=1", "timeout_min=30")),
)
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={folder}/munge.socket,cred_expire=5
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=1
MaxArraySize=6
GresTypes=gpu
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000 Gres=gpu:2
PartitionName=test Nodes={host} State=UP
"""


LONG = ("stage=generate", "method=nucleus", "domain.test=plone:test", "runtime.chunk_sentences=1", "device=cpu")


def scripts():
    """What was submitted, in order."""
    paths = sorted(Path("out/.submitit").rglob("*submission.sh"), key=lambda path: int(path.parent.name))
    return [path.read_text() for path in paths]


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.strip()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module", autouse=True)
def cluster():
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        folder, host = Path(name), socket.gethostname().split(".")[0]
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(host=host, folder=folder, ports=[free_port(), free_port()])
        )
        (folder / "gres.conf").write_text("Name=gpu File=/dev/zero\nName=gpu File=/dev/full\n")  # any device will do
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        subprocess.run(["mungekey", f"--keyfile={folder}/munge.key"], check=True)
        munge = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        daemons = [subprocess.Popen(["munged", "--foreground", f"--socket={folder}/munge.socket", *munge])]
        try:
            wait_until((folder / "munge.socket").exists, 20)
            daemons += [subprocess.Popen([daemon, "-D"]) for daemon in ("slurmctld", "slurmd")]
            wait_until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", 60)
            yield
        finally:
            slurm("scancel", "--signal=KILL", "--full", "--partition=test")
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(30)


def test_a_sweep_with_a_sharded_build_and_a_users_own_search(pknn, small):
    small = (*small, "--config-dir", ROOT / "examples", "search=min_p")
    arguments = (
        *small,
        "index=ivfpq",
        "index.lists=8",
        "index.code_bytes=16",
        "metrics.companions=false",
        "device=cpu",
    )
    sharded = ("runtime.shards=2", "runtime.chunk_pairs=150", "runtime.chunk_keys=900", "runtime.chunk_sentences=4")
    said = (
        finish(
            start("-m", *arguments, *LAUNCHER, *sharded, "perturbation.h=2,3", "mlflow.enabled=true", "output_dir=out")
        )
        .ok()
        .err
    )
    assert (
        "Step corpus_shards: 2 jobs" in said
        and "Step code_shards: 2 jobs" in said
        and "Step main_shards: 4 jobs" in said
    )
    assert "--array" in "".join(scripts()) and "--gpus" not in "".join(scripts())
    pknn(*arguments, "perturbation.h=3", "runtime.chunk_keys=900", "cache_dir=whole", "output_dir=expected").ok()
    assert texts_in("out/01-h=3") == texts_in("expected")
    assert len(MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}").search_runs(["1"])) == 3


def test_a_requeued_job_resumes(pknn, small):
    arguments = (*small, *LONG)
    submitter = start(*arguments, *LAUNCHER, "output_dir=out")
    wait_until(lambda: sealed("cache", "chunks", "lists"))
    job = slurm("squeue", "--noheader", "--states=RUNNING", "--format=%i")
    slurm("scontrol", "requeue", job)
    wait_until(lambda: slurm("squeue", "--noheader", f"--jobs={job}", "--format=%T") == "PENDING", 60)
    before = sealed("cache", "chunks", "lists")
    assert 0 < len(before) < 200
    slurm("scontrol", "update", f"jobid={job}", "StartTime=now")  # SLURM holds a requeued job back for a while
    wait_until(lambda: len(sealed("cache", "chunks", "lists")) > len(before), 90)
    assert before.items() < sealed("cache", "chunks", "lists").items()
    assert "Restarts=1" in slurm("scontrol", "show", "job", job)
    finish(submitter).ok()
    pknn(*arguments, "runtime.chunk_sentences=256", "cache_dir=whole", "output_dir=expected").ok()
    assert texts_in("out/00") == texts_in("expected")


def test_the_table_is_submitted_without_a_card_and_runs_with_one(small):
    table = ("-m", "+sweep=table", "device=cuda", "domain.max_test=3", "index=ivfpq", "index.lists=16", *small)
    finish(start(*table, *LAUNCHER, "output_dir=out", environment=cards_in_subprocesses(0))).ok()
    records = [json.loads(path.read_text()) for path in Path("out").glob("*/run.json")]
    assert len(records) == 12 and all(record["environment"]["device"].startswith("Simulated") for record in records)
    # Tokenising the corpus and the sentences takes no GPU. The cluster takes arrays of six at most.
    assert ["--gpus-per-node=1" in script for script in scripts()[:3]] == [False, False, True]
    assert all("--array=0-5" in script and "SRUN_CPUS_PER_TASK=1" in script for script in scripts()[-2:])


def test_a_job_that_is_killed_outright_is_noticed_without_sacct(small):
    submitter = start(*small, *LONG, *LAUNCHER, "output_dir=out")
    wait_until(lambda: sealed("cache", "chunks", "lists"))
    slurm("scancel", "--signal=KILL", "--full", "--partition=test")
    finish(submitter, 120).refused("1 of 1 jobs failed", "died")


def test_the_doctor_examines_a_node_and_finds_that_its_gpu_is_unusable():
    said = finish(start("doctor", *LAUNCHER)).refused("checks failed: cuda:0")
    assert "FAILED cuda:0" in said.out and "4 of 4 stored" in said.out


def test_a_refused_submission_names_the_settings(pknn, small):
    pknn(*small, *LAUNCHER, "hydra.launcher.partition=nowhere").refused("invalid partition", "hydra.launcher.partition")


def test_optunas_trials_go_out_as_arrays(pknn, quick):
    tuning = ("hydra/sweeper=optuna", "+sweep=randomize", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=2")
    pknn(*quick, "split=valid").ok()  # so that only the trials are left to launch
    finish(start(*quick, *LAUNCHER, *tuning, "device=cpu", "output_dir=out")).ok()
    assert len(list(Path("out").glob("*/run.json"))) == 3 and Path("out/tuned.yaml").exists()
    assert sum("--array=0-1" in script for script in scripts()) == 1
