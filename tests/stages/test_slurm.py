"""A real one-node SLURM cluster, on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from mlflow.tracking import MlflowClient

from tests.support import finish, sealed, start, texts_in, wait_until

pytestmark = [
    pytest.mark.skipif(not shutil.which("slurmctld") or os.geteuid() != 0, reason="needs root and SLURM's daemons"),
    pytest.mark.xdist_group("slurm"),
]

LAUNCHER = (
    "hydra/launcher=slurm",
    *(
        f"hydra.launcher.{setting}"
        for setting in ("partition=test", "gpus_per_node=null", "cpus_per_task=1", "mem_gb=1", "timeout_min=30")
    ),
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
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=test Nodes={host} State=UP
"""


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


def test_a_sweep_with_a_sharded_build(pknn, small):
    arguments = (*small, "index=ivfpq", "index.lists=8", "index.code_bytes=16", "metrics.companions=false")
    sharded = ("runtime.shards=2", "runtime.chunk_keys=900", "runtime.chunk_sentences=4")
    said = (
        finish(
            start("-m", *arguments, *LAUNCHER, *sharded, "perturbation.h=2,3", "mlflow.enabled=true", "output_dir=out")
        )
        .ok()
        .err
    )
    assert "Step code_shards: 2 jobs" in said and "Step own_shards: 4 jobs" in said
    assert "--array" in "".join(script.read_text() for script in Path("out/.submitit").rglob("*.sh"))
    pknn(*arguments, "perturbation.h=3", "cache_dir=whole", "output_dir=expected").ok()
    assert texts_in("out/01-h=3") == texts_in("expected")
    assert len(MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}").search_runs(["1"])) == 3


def test_a_requeued_job_resumes(pknn, small):
    arguments = (*small, "stage=generate", "method=nucleus", "domain.test=plone:test", "runtime.chunk_sentences=1")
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
