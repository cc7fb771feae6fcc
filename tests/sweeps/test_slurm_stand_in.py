"""What we ask of SLURM and make of its answers, with scripts in place of its commands."""

import os
import re
import threading
from pathlib import Path

import pytest

from pipeline.files import shared_disk
from pipeline.sweeps import slurm_queue
from tests.simulation.cluster import needs_fuse
from tests.simulation.lagging_disk import mounted
from tests.support import write_lines

BANNER = ["sbatch: ***** Welcome! Maintenance is on Monday. *****", "", "sbatch: error: an account is required"]
RESOURCES = r"#SBATCH --((?:gpus|gres|mem|cpus|partition)\S*)"


@pytest.fixture
def commands(monkeypatch):
    """Installs commands by name. sbatch keeps each script in `submitted`, and refuses it."""
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}{os.pathsep}{os.environ['PATH']}")

    def install(**scripts):
        for name, script in scripts.items():
            write_lines(Path("bin", name), ["#!/bin/sh", script]).chmod(0o755)

    refusal = "; ".join(f"echo '{line}' >&2" for line in BANNER)
    install(srun="", scontrol="", sbatch=f'cat "$1" >> submitted; {refusal}; exit 1')
    return install


@pytest.mark.parametrize(
    ("settings", "without_gpu", "with_gpu"),
    [
        ("", "cpus-per-task=8 mem=64GB", "cpus-per-task=8 gpus-per-node=1 mem=64GB"),
        ("gpus_per_node=a100:2", "cpus-per-task=8 mem=64GB", "cpus-per-task=8 gpus-per-node=a100:2 mem=64GB"),
        (
            "gres=gpu:a100:1 mem_per_gpu=40G",
            "cpus-per-task=8 mem=40G",
            "cpus-per-task=8 gres=gpu:a100:1 mem-per-gpu=40G",
        ),
        (
            "gpus_per_task=1 cpus_per_gpu=4 mem_per_cpu=2G",
            "cpus-per-task=4 mem-per-cpu=2G",
            "cpus-per-gpu=4 gpus-per-task=1 mem-per-cpu=2G",
        ),
        (
            "gres=scratch:9 mem_gb=8",
            "cpus-per-task=8 gres=scratch:9 mem=8GB",
            "cpus-per-task=8 gpus-per-node=1 gres=scratch:9 mem=8GB",
        ),
        ("gres='gpu:1,tmp:9'", "cpus-per-task=8 gres=tmp:9 mem=64GB", "cpus-per-task=8 gres=gpu:1,tmp:9 mem=64GB"),
        (
            "additional_parameters.gpus=h100:1 additional_parameters.mem-per-cpu=1G",
            "cpus-per-task=8 mem-per-cpu=1G",
            "cpus-per-task=8 gpus=h100:1 mem-per-cpu=1G",
        ),
    ],
)
@pytest.mark.slow
def test_a_default_gives_way_to_its_rival(pknn, small, commands, settings, without_gpu, with_gpu):
    overrides = (f"++hydra.launcher.{setting}" for setting in settings.split())
    pknn(*small, "hydra/launcher=slurm", *overrides).refused("SLURM did not take")
    scripts = Path("submitted").read_text().split("#!/bin/bash")[1:]
    assert [" ".join(re.findall(RESOURCES, script)) for script in scripts] == [without_gpu, with_gpu]


def test_a_refusal_is_shown_whole_and_once_with_what_was_asked(pknn, small, commands):
    said = pknn(*small, "hydra/launcher=slurm", "hydra.launcher.qos=short").refused("qos=short, gpus_per_node=1")
    assert said.err.count(BANNER[0]) == said.err.count(BANNER[2]) == 1 and "without a GPU" not in said.err


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(slurm_queue, "_SECONDS_BETWEEN_QUERIES", 0)
    monkeypatch.setattr(shared_disk, "PATIENCE", 3)


@pytest.mark.slow
def test_each_lost_job_is_named_with_its_reason_and_a_late_result_is_awaited(commands, hurried, caplog):
    commands(squeue=r"printf '1_0 OUT_OF_MEMORY\n1_1 COMPLETED\n1_2 COMPLETED\n'")
    threading.Timer(2, Path("1_1").touch).start()
    lost = slurm_queue.Queue().wait_for_results({f"1_{number}": Path(f"1_{number}") for number in range(4)})
    assert lost.keys() == {"1_0", "1_2", "1_3"} and "mem_gb" in lost["1_0"] and "all nodes share" in lost["1_3"]
    assert "Job 1_0 is lost: it ran out of memory" in caplog.text


def test_jobs_on_another_cluster_are_asked_for_there(commands):
    commands(scontrol='test "$SLURM_CLUSTERS" = gpu && echo "MaxArraySize = 7"')
    assert (slurm_queue.Queue("gpu").array_limit(), slurm_queue.Queue().array_limit()) == (7, 1001)


@pytest.mark.slow
def test_an_interrupted_command_says_how_to_stop_its_jobs(pknn, small, commands, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    commands(sbatch='cp "$1" submitted; echo Submitted batch job 42')
    monkeypatch.setattr(slurm_queue.Queue, "wait_for_results", interrupt)
    pknn(*small, "hydra/launcher=slurm").refused("Waiting for SLURM's job 42", "`scancel 42`")
    assert "#SBATCH --requeue\n" in Path("submitted").read_text()


@pytest.mark.slow
def test_neither_a_requeue_nor_a_silent_controller_loses_a_job(commands, hurried):
    write_lines(
        Path("answers"), ["echo 7 NODE_FAIL", "exit 1", "echo 7 PENDING", "echo 7 PREEMPTED", "touch 7; exit 1"]
    )
    commands(squeue='answer=$(head -1 answers); sed -i 1d answers; eval "$answer"')
    assert slurm_queue.Queue().wait_for_results({"7": Path("7")}) == {} and not Path("answers").read_text()


@needs_fuse
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nfs", "nocto"])
def test_a_result_is_found_on_a_disk_that_remembers_its_absence(commands, hurried, kind):
    commands(squeue="touch there/7")
    Path("there").mkdir()
    with mounted("there", "here", kind, 600) as here:
        assert not (here / "7").exists()
        assert slurm_queue.Queue().wait_for_results({"7": here / "7"}) == {}
