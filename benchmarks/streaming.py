"""Whether `stage=translate` prints early, and keeps its memory, as the input grows."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pipeline
from benchmarks.inputs import RUN, Inputs
from pipeline.text.cleaning import one_line

_LINES = (2_000, 20_000)
_MEMORY_PAIRS = 5_000


def streaming(inputs: Inputs) -> Iterator[list[str]]:
    """`recommended` at N = 5. The corpus's first pairs are the memory, and its later sources the input."""
    yield ["lines", "first list, s", "last list, s", "lines a second", "peak MB"]
    source_lang, target_lang = inputs.languages
    pairs = pipeline.read_pairs(inputs.train, source_lang=source_lang, target_lang=target_lang)
    rows = [list(map(one_line, pair[:2])) for pair in itertools.islice(pairs, _MEMORY_PAIRS + max(_LINES))]
    if len(rows) < _MEMORY_PAIRS + max(_LINES):
        raise pipeline.InputError(f"this case needs {_MEMORY_PAIRS + max(_LINES):,} training pairs. Give --corpus.")
    for count in _LINES:
        with tempfile.TemporaryDirectory() as name:
            sides = zip(*rows[:_MEMORY_PAIRS], strict=True)
            files = {f"train.{language}": side for language, side in zip(inputs.languages, sides, strict=True)}
            files["input"] = tuple(source for source, _ in rows[_MEMORY_PAIRS :: max(_LINES) // count])
            for file, lines in files.items():
                Path(name, file).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
            first, last, peak = _timed(inputs, name, count)
        yield [f"{count:,}", f"{first:.0f}", f"{last:.0f}", f"{count / last:.1f}", f"{peak / 1e6:.0f}"]


def _timed(inputs: Inputs, folder: str, count: int) -> tuple[float, float, int]:
    """The seconds until the first and the last list, and the peak bytes."""
    given = ["stage=translate", "input=input", "method=recommended", "search.beam=5", "domain.train=train"]
    command = [sys.executable, str(RUN), *inputs.arguments, *given, "cache_dir=cache", "mlflow.enabled=false"]
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE)
    arrivals = [time.perf_counter() - start for _ in process.stdout or ()]
    _, status, usage = os.wait4(process.pid, 0)
    if status or len(arrivals) != count:
        raise RuntimeError(f"run.py ended with the status {status} after {len(arrivals)} lists.")
    return arrivals[0], arrivals[-1], 1024 * usage.ru_maxrss
