"""Real SLURM daemons on this machine: one node on loopback, or several in namespaces of their own."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import uuid
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.simulation import lagging_disk
from tests.support import wait_until

needs_slurm = pytest.mark.skipif(
    not shutil.which("slurmctld") or os.geteuid() != 0, reason="needs root and SLURM's daemons"
)
needs_fuse = pytest.mark.skipif(
    not (shutil.which("fusermount3") and shutil.which("ip")) or os.geteuid() != 0, reason="needs root, FUSE and ip"
)

LAUNCHER = (
    "hydra/launcher=slurm",
    *(f"hydra.launcher.{setting}" for setting in ("partition=test", "cpus_per_task=1", "mem_gb=1", "timeout_min=30")),
)
CONFIGURATION = """
ClusterName=test
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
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
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
PartitionName=test Nodes=ALL State=UP
"""
ONE_NODE = """
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
GresTypes=gpu
MaxArraySize=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000 Gres=gpu:a100:2 Features=a100
"""
SEVERAL_NODES = """
SlurmctldHost=login
SlurmdTimeout=6
MessageTimeout=4
NodeName=node[1-{count}] CPUs=1 RealMemory=4000
"""
# A host has its own name, processes and mounts. Killing its first process ends them all, as a crash would.
BOOT = """
hostname {name}
mount --bind {folder}/hosts /etc/hosts
mount --bind /dev/null /etc/resolv.conf
{python} {disk} {folder}/disk {folder}/shared nfs 60 &
until mountpoint -q {folder}/shared; do sleep 0.05; done
{daemon} -D &
wait
"""


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.strip()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(*command):
    process = subprocess.Popen(command)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(30)


@contextlib.contextmanager
def configured(nodes):
    """Yields a folder with SLURM's settings, while its authentication service runs."""
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(
            nodes + CONFIGURATION.format(folder=folder, ports=[free_port(), free_port()])
        )
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        subprocess.run(["mungekey", f"--keyfile={folder}/munge.key"], check=True)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        with running("munged", "--foreground", f"--socket={folder}/munge.socket", *files):
            wait_until((folder / "munge.socket").exists, 20)
            yield folder


@contextlib.contextmanager
def one_node():
    """With two cores and two GPUs, which are no real ones."""
    with configured(ONE_NODE.format(host=socket.gethostname().split(".")[0])) as folder:
        (folder / "gres.conf").write_text(
            "".join(f"Name=gpu Type=a100 File=/dev/{name}\n" for name in ("zero", "full"))
        )
        with running("slurmctld", "-D"), running("slurmd", "-D"):
            try:
                wait_until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", 60)
                yield
            finally:
                slurm("scancel", "--signal=KILL", "--full", "--partition=test")


@dataclass
class Cluster:
    hosts: dict[str, subprocess.Popen]
    disk: Path
    """The shared disk as its server has it."""
    shared: Path
    """Where every host has mounted it."""

    def on(self, name):
        """The start of a command that runs on this host, in the shared folder."""
        namespaces = ("--net", "--mount", "--uts")
        return ("nsenter", f"--target={self.hosts[name].pid}", *namespaces, "env", f"--chdir={self.shared}")

    def ask(self, *command):
        return slurm(*self.on("login"), *command)

    def crash(self, name):
        self.hosts[name].kill()


@contextlib.contextmanager
def several_nodes(count):
    """A login host and nodes of one core. Their network joins only them, and each mounts the shared disk by itself."""
    names, tag = ["login", *(f"node{number + 1}" for number in range(count))], uuid.uuid4().hex[:8]
    addresses = {name: f"10.0.0.{number}" for number, name in enumerate(names, 1)}

    def ip(name, command):
        subprocess.run(["ip", "-netns", f"{name}-{tag}", *command.split()], check=True)

    with configured(SEVERAL_NODES.format(count=count)) as folder, contextlib.ExitStack() as stack:
        cluster = Cluster({}, folder / "disk", folder / "shared")
        cluster.disk.mkdir()
        cluster.shared.mkdir()
        (folder / "hosts").write_text("".join(f"{address} {name}\n" for name, address in addresses.items()))
        for name in names:
            subprocess.run(["ip", "netns", "add", f"{name}-{tag}"], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", f"{name}-{tag}"])
            if name == "login":
                ip(name, "link add eth0 type bridge")
            else:
                ip("login", f"link add {name} up master eth0 type veth peer name eth0 netns {name}-{tag}")
            for command in (f"address add {addresses[name]}/24 dev eth0", "link set eth0 up", "link set lo up"):
                ip(name, command)
            daemon = "slurmctld" if name == "login" else "slurmd"
            boot = BOOT.format(
                name=name, folder=folder, python=sys.executable, disk=lagging_disk.__file__, daemon=daemon
            )
            apart = ("unshare", "--uts", "--mount", "--pid", "--mount-proc", "--kill-child", "sh", "-ec", boot)
            cluster.hosts[name] = stack.enter_context(running("nsenter", f"--net=/run/netns/{name}-{tag}", *apart))
            stack.callback(cluster.crash, name)
        wait_until(lambda: (folder / "slurmctld.pid").exists(), 60)
        wait_until(lambda: cluster.ask("sinfo", "--noheader", "--format=%T %D") == f"idle {count}", 60)
        yield cluster
