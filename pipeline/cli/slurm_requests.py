"""What jobs ask of SLURM: the launcher's keys, their defaults, and the pairs that clusters refuse."""

from dataclasses import dataclass
from typing import Any

from hydra_plugins.hydra_submitit_launcher.config import SlurmQueueConf

Request = dict[str, Any]
"""Values of `hydra.launcher.*`, by key. None asks for nothing."""

_FURTHER = "additional_parameters"  # any other options of sbatch
_GPU_KEYS = ("gpus_per_node", "gpus_per_task", "gpus_per_socket", "gpus", "gres")
_RIVALS = {
    "gpus_per_node": _GPU_KEYS,
    "cpus_per_task": ("cpus_per_gpu",),
    "mem_gb": ("mem", "mem_per_gpu", "mem_per_cpu"),
}
"""For each key with a default, the other ways to ask for the same thing."""
_SIZES = ("cpus_per_task", "cpus_per_gpu", "mem_gb", "mem_per_gpu", "mem_per_cpu", "timeout_min")
_RESOURCE_KEYS = ("partition", "account", "qos", "constraint", *_GPU_KEYS, *_SIZES)


@dataclass
class SlurmSettings(SlurmQueueConf):
    """The keys of `hydra/launcher=slurm`: those of Hydra's submitit plugin, with our defaults."""

    gpus_per_node: str | None = "1"  # text, since it may name a type, as in a100:1
    cpus_per_task: int | None = 8
    mem_gb: int | None = 64
    timeout_min: int = 240
    # One folder for all jobs. A job's own is made only after sbatch returns, when its node may have looked for it.
    submitit_folder: str = "${hydra.sweep.dir}/.submitit"
    array_parallelism: int = 64
    max_num_timeout: int = 10  # a job that runs out of time is requeued, and resumes


def request_for(settings: Request, needs_gpu: bool, cpu_partition: str | None) -> Request:
    """What to ask for under the launcher's settings. A default gives way to a rival that is set."""
    request = dict(settings)
    further = {name.replace("-", "_"): value for name, value in request[_FURTHER].items()}
    for name in further.keys() & set(_RESOURCE_KEYS) & request.keys():  # these replace the key of the same name
        request[name] = further.pop(name)
    # Some clusters put a job back into the queue only on request, and it resumes only then.
    request[_FURTHER] = further if "no_requeue" in further else further | {"requeue": True}
    for key, rivals in _RIVALS.items():
        if request[key] == getattr(SlurmSettings, key) and _asks_for_any(request, set(rivals) - {key}):
            request[key] = None
    if not needs_gpu:
        request = _without_gpu(request) | {"partition": cpu_partition or request["partition"]}
    if request["cpus_per_task"]:  # since SLURM 22.05, srun does not inherit it from sbatch
        request["setup"] = [f"export SRUN_CPUS_PER_TASK={int(request['cpus_per_task'])}", *(request["setup"] or [])]
    return request


def asks_for_gpu(request: Request) -> bool:
    """Whether it does so in any of SLURM's ways."""
    return _asks_for_any(request, set(_GPU_KEYS))


def in_words(request: Request) -> str:
    """The resources that it asks for, by their keys under `hydra.launcher`."""
    named = [f"{key}={request[key]}" for key in _RESOURCE_KEYS if request.get(key) is not None]
    named += [f"{_FURTHER}.{name}={value}" for name, value in request[_FURTHER].items() if name != "requeue"]
    return ", ".join(named)


def _asks_for_any(request: Request, keys: set[str]) -> bool:
    values = request | request[_FURTHER]
    values["gres"] = [resource for resource in _resources(request) if _is_gpu(resource)]
    return any(values.get(key) not in (None, [], 0, "0") for key in keys)


def _without_gpu(request: Request) -> Request:
    """The same cores and memory as a job with one GPU gets, and any other generic resources, such as scratch space."""
    further = {name: value for name, value in request[_FURTHER].items() if "gpu" not in name}
    if request["mem_per_gpu"]:
        further["mem"] = request["mem_per_gpu"]
    return request | {
        **dict.fromkeys(("gpus_per_node", "gpus_per_task", "cpus_per_gpu", "mem_per_gpu")),
        "gres": ",".join(resource for resource in _resources(request) if not _is_gpu(resource)) or None,
        "cpus_per_task": request["cpus_per_task"] or request["cpus_per_gpu"],
        _FURTHER: further,
    }


def _resources(request: Request) -> list[str]:
    return request["gres"].split(",") if request["gres"] else []


def _is_gpu(resource: str) -> bool:
    """`gpu:a100:1`, or a part of a card, such as `shard:2`."""
    return resource.partition(":")[0] in ("gpu", "shard", "mps")
