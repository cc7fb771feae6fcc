"""Whole commands, from the interpreter's start to its exit."""

import functools
import shutil
import statistics
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.generation import best_batch_size, fairseq_generation
from benchmarks.inputs import Inputs, run_command
from benchmarks.timing import HEADINGS, race, seconds_of
from pipeline.decoding.perturbations import Randomize
from pipeline.runs.index import Indexing

_H = [tenths / 10 for tenths in range(15, 26)]


def _fairseq_sweep(inputs: Inputs, batch_size: int) -> Callable[[], None]:
    from benchmarks.plain_metrics import plain_metrics

    workspace = inputs.workspace("dbs_knn_randomize")
    generate, (references, *_) = fairseq_generation(workspace, batch_size), workspace.sentences("test").references

    def sweep() -> None:
        for h in _H:
            lists = generate(workspace.settings.method.model_copy(update={"perturbation": Randomize(h=h)}))
            plain_metrics(lists, references, inputs.languages[1])

    return sweep


def _pipeline_sweep(inputs: Inputs, folder: Path) -> Callable[[], None]:
    def sweep() -> None:
        scratch = Path(tempfile.mkdtemp(dir=folder))
        for kind in ("corpus", "datastore"):  # neither side's time includes the build
            shutil.copytree(inputs.cache / kind, scratch / "cache" / kind)
        grid = ["-m", f"perturbation.h={','.join(map(str, _H))}", "metrics.companions=false"]
        run_command([*inputs.arguments, *grid, "cache_dir=cache"], scratch)

    return sweep


def sweep(inputs: Inputs) -> Iterator[list[str]]:
    Indexing(inputs.workspace()).datastore.get()
    with tempfile.TemporaryDirectory() as folder:
        baseline = "11 fairseq generations and sacrebleu"
        contestants = {
            baseline: functools.partial(_fairseq_sweep, inputs, best_batch_size(inputs)),
            "the command, with its report and MLflow": functools.partial(_pipeline_sweep, inputs, Path(folder)),
        }
        timings = race(contestants, inputs.rounds)
    yield ["h = 1.5, 1.6 ... 2.5", *HEADINGS]
    for name, timing in timings.items():
        yield [name, *timing.cells(timings[baseline])]


def startup(inputs: Inputs) -> Iterator[list[str]]:
    commands = {
        "--help": (["--help"], 0),
        "a config error": (["knn.weight=2"], 1),
        "a cached run": (inputs.arguments, 0),
    }
    yield ["command", "seconds"]
    with tempfile.TemporaryDirectory() as folder:
        run_command(inputs.arguments, Path(folder))
        for name, (arguments, code) in commands.items():
            command = functools.partial(run_command, arguments, Path(folder), code)
            yield [name, f"{statistics.median(seconds_of(command) for _ in range(inputs.rounds)):.1f}"]
