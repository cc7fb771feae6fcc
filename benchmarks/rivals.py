"""Compare kNN-MT with learned combiners, fine-tuning, an ensemble and few-shot prompts, and write one table.

It fine-tunes T5-small on each corpus first, unless the scratch folder has that model already.
"""

import argparse
import functools
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from tabulate import tabulate

from benchmarks.inputs import RUN, SMOLLM, T5_SMALL, sample_arguments, short_sentences, validation_argument
from benchmarks.timing import machine, seconds_of
from pipeline.cli.config import settings_from
from pipeline.cli.main import main as run_py
from pipeline.files.storage import read_json
from pipeline.finetuning.record import TrainingRecord
from pipeline.report.bootstrap import Samples, interval, resample
from pipeline.report.results import Comparison, SystemRow
from pipeline.runs.generate import Generation
from pipeline.runs.records import RunRecord
from pipeline.runs.workspace import Workspace

_COMMON = ["model=hf", "search.beam=5", "search.max_len_a=2", "search.max_len_b=10", "metrics=surface"]
_COMMON += ["metrics.companions=false", "mlflow.enabled=false", "retrieval=subset", "retrieval.pairs=16", "knn.k=8"]
_GRID = ["knn.weight=0.2,0.4,0.6,0.8", "knn.temperature=0.3xauto,auto"]
_FINE_TUNING = ["--learning-rate", "2e-3", "--validate-every", "100"]
_KEYS = ("bleu_at_1", "chrf_at_1", "bleu_at_n", "dp", "wrong_numbers")
_HEADER = ["model", "method", "sentences", "BLEU@1", "chrF@1", "chrF@1 less `recommended`'s", "BLEU@5", "DP", "Numbers"]
_HEADER += ["s a sentence", "set-up"]
_RESAMPLES = 1000


class Row(NamedTuple):
    model: str
    method: str
    record: RunRecord
    sentences: int
    seconds: float
    """For a sentence, with the keys of its pairs computed anew."""
    set_up: str


class Study:
    """The runs on one corpus. They share this process, and so its loaded models."""

    def __init__(self, corpus: Path, sentences: int, scratch: Path) -> None:
        self.corpus, self.scratch, self.folder = corpus, scratch, scratch / corpus.name
        test = short_sentences(corpus, "test", sentences)
        self.domain = [
            *sample_arguments(corpus.name, corpus / "train", test, scratch),
            f"cache_dir={scratch}/cache",
        ]
        self.valid = validation_argument(corpus, sentences, scratch)

    def rows_of_t5(self, minutes: float) -> Iterator[Row]:
        tuned, training = self._fine_tuned(minutes)
        yield from self._with_neighbours("T5-small", T5_SMALL, "")
        gated = ["method=recommended", "combiner=gate"]
        fitting = f"fitting {self._timed('gated', T5_SMALL, *gated, 'task.step=calibration'):.0f} s"
        yield self._row("T5-small", "`recommended combiner=gate`", T5_SMALL, " ".join(gated), fitting)
        yield from self._with_neighbours("fine-tuned", str(tuned), training)
        yield self._row("both", "ensemble", T5_SMALL, f"method=baseline model.ensemble=[{tuned}]", training)

    def rows_of_language_model(self, sentences: int) -> Iterator[Row]:
        # Its German needs more tokens: twice the source's would cut one validation reference in sixteen.
        limits = f"domain.max_test={sentences} search.max_len_a=3"
        for name, overrides in {
            "the model alone": "method=baseline",
            "`few_shot`": "method=few_shot",
            "`few_shot`, random examples": "method=few_shot perturbation=random_examples",
            "`recommended`": "method=recommended",
            "`recommended examples=3`": "method=recommended examples=3",
        }.items():
            yield self._row("SmolLM2", name, SMOLLM, f"{overrides} {limits}")

    def _with_neighbours(self, model: str, path: str, training: str) -> Iterator[Row]:
        def after_training(work: str, seconds: float) -> str:
            return ", ".join(filter(None, [training, f"{work} {seconds:.0f} s"]))

        tuning = self.folder / f"{model}-tuning"
        # Untimed, so that compiling and the validation pairs' keys count in no row.
        self._run(path, "method=knn", "split=valid", "stage=generate", f"output_dir={tuning}-keys")
        yield self._row(model, "the model alone", path, "method=baseline", training)
        grid = ["-m", "method=knn", *_GRID, "split=valid", "sweep.rule=best_bleu_at_1", f"output_dir={tuning}"]
        set_up = after_training("tuning", self._timed(f"{model}-tuning", path, *grid))
        yield self._row(model, "plain kNN-MT", path, f"method=knn tuned={tuning}/tuned.yaml", set_up)
        for name in ("knn_meta_k", "knn_gate"):
            overrides = f"method={name}" + f" tuned={tuning}/tuned.yaml" * (name == "knn_meta_k")  # for its temperature
            seconds = self._timed(f"{model}-{name}", path, *overrides.split(), "task.step=calibration")
            yield self._row(model, f"`{name}`", path, overrides, after_training("fitting", seconds))
        yield self._row(model, "`recommended`", path, "method=recommended", training)

    def _fine_tuned(self, minutes: float) -> tuple[Path, str]:
        folder = self.scratch / f"tuned-{self.corpus.name}"
        if not (folder / "config.json").exists():
            given = ["model=t5_small", *self.domain, f"domain.valid={self.corpus / 'valid'}", "--minutes", str(minutes)]
            subprocess.run(
                [sys.executable, RUN.parent / "recipes/finetune.py", folder, *given, *_FINE_TUNING], check=True
            )
        record = TrainingRecord.read(folder)
        return folder, f"training {record.seconds / 60:.0f} min ({record.best.epochs:.1f} epochs)"

    def _row(self, model: str, method: str, path: str, overrides: str, set_up: str = "") -> Row:
        output = self.folder / "-".join([model, *"".join(c if c.isalnum() else " " for c in method).split()])
        self._run(path, *overrides.split(" "), f"output_dir={output}")
        workspace = Workspace(settings_from(self._arguments(path, *overrides.split(" "))))
        lists = Generation(workspace, workspace.settings.method, workspace.sentences("test")).artifact.get()
        count = len(workspace.sentences("test").records)
        seconds = read_json(lists / "timing.json")["seconds"] / count
        return Row(model, method, RunRecord.read(output / "run.json"), count, seconds, set_up)

    def _timed(self, name: str, path: str, *overrides: str) -> float:
        """The time is kept, since a second run would find its results in the cache."""
        if not (note := self.folder / f"{name}.seconds").exists():
            note.write_text(str(seconds_of(functools.partial(self._run, path, *overrides))))
        return float(note.read_text())

    def _run(self, path: str, *overrides: str) -> None:
        with mock.patch.object(sys, "argv", ["run.py", *self._arguments(path, *overrides)]):
            run_py()

    def _arguments(self, path: str, *overrides: str) -> list[str]:
        return [*_COMMON, *self.domain, self.valid, f"model.path={path}", *overrides]


def _cells(rows: list[Row]) -> Iterator[list[str]]:
    """For runs on the same sentences, with the first `recommended` as their base."""
    systems = [SystemRow(str(number), {}, [row.record], repeats=[row.record]) for number, row in enumerate(rows)]
    samples = list(resample(Comparison("", systems), _KEYS, _RESAMPLES).values())
    base = samples[[row.method for row in rows].index("`recommended`")]
    for row, found in zip(rows, samples, strict=True):
        yield [row.model, row.method, str(row.sentences), *_scores(found, base), f"{row.seconds:.2f}", row.set_up]


def _scores(found: Samples, base: Samples) -> list[str]:
    def with_interval(values: np.ndarray, sign: str = "") -> str:
        low, high = interval(values[1:])
        return f"{values[0]:{sign}z.1f} ({low:z.1f} to {high:z.1f})"

    gain = "" if found is base else with_interval(found["chrf_at_1"] - base["chrf_at_1"], "+")
    others = (f"{found[key][0]:.1f}" if key in found else "-" for key in _KEYS[2:])
    return [with_interval(found["bleu_at_1"]), with_interval(found["chrf_at_1"]), gain, *others]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.rivals", description=__doc__)
    parser.add_argument("corpora", type=Path, nargs="+", help="folders with train.en, train.de and so on")
    parser.add_argument("--sentences", type=int, default=80, help="of each test and validation set, with 6 to 18 words")
    parser.add_argument("--prompted", type=int, default=30, help="how many of those the slower language model gets")
    parser.add_argument("--minutes", type=float, default=25, help="of fine-tuning, for each corpus")
    parser.add_argument("--scratch", type=Path, default="results/rivals", help="for the models, runs and cache")
    parser.add_argument("--output", type=Path, default="results/rivals.md")
    options = parser.parse_args()
    parts = ["# kNN-MT and its rivals\n\n[Results](../docs/results.md#knn-mt-and-its-rivals) explains this table.\n"]
    for corpus in options.corpora:
        (options.scratch / corpus.name).mkdir(parents=True, exist_ok=True)
        study = Study(corpus.resolve(), options.sentences, options.scratch.resolve())
        cells = [*_cells(list(study.rows_of_t5(options.minutes)))]
        cells += _cells(list(study.rows_of_language_model(options.prompted)))
        parts.append(f"## {corpus.name}\n\n{tabulate(cells, _HEADER, 'pipe', disable_numparse=True)}\n")
    options.output.write_text("\n".join([*parts, machine() + "\n"]), encoding="utf-8")


if __name__ == "__main__":
    main()
