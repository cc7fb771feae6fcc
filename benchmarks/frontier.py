"""Tune plain kNN-MT, run +sweep=frontier on each corpus, and write one figure and one table of paired tests."""

import argparse
import dataclasses
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from tabulate import tabulate

from benchmarks.inputs import domain_arguments, run_command
from benchmarks.timing import machine
from pipeline.decoding.method import Method, method_preset, parse_method
from pipeline.reporting.figures import STYLE, png
from pipeline.reporting.frontier import frontier
from pipeline.reporting.records import find_records
from pipeline.reporting.results import Comparison, System, compare
from pipeline.reporting.significance import Resampled, p_value, resample

_COMMON = ["index=ivfpq", "metrics=surface", "metrics.companions=false", "mlflow.enabled=false", "cache_dir=cache"]
_TUNING = ["+sweep=knn", "tuned=null", "search.beam=4", "knn.k=16,64", "knn.weight=0.5,0.7", "knn.temperature=10,30"]
_HEADINGS = {"dp": "DP", "bleu_at_1": "BLEU@1", "bleu_at_n": "BLEU@20", "med_bleu": "MedBLEU"}


def measure(name: str, folder: Path | None, sentences: int, scratch: Path) -> Comparison:
    """The frontier with one seed, and then two more seeds for the settings that the table compares."""
    given = ["-m", *domain_arguments(name, folder, ("de", "en"), scratch), *_COMMON]
    run_command([*given, *_TUNING, "domain.max_test=100", f"output_dir={name}-tuning"], scratch)
    given += [f"tuned={name}-tuning/tuned.yaml", f"domain.max_test={sentences if folder else 'null'}"]
    run_command([*given, "+sweep=frontier", f"output_dir={name}/frontier"], scratch)
    (first,) = compare(find_records([scratch / name / "frontier"]))
    records = (system.records[0] for system in _at_one_diversity(first))
    grids = [" ".join(record.config["task"]["varied"]) for record in records if "seed" in record.parameters]
    run_command([*given, f"sweep.grids={[f'{grid} seed=2,3' for grid in grids]}", f"output_dir={name}/seeds"], scratch)
    return dataclasses.replace(compare(find_records([scratch / name]))[0], name=name)


def _is_like(system: System, method: Method) -> bool:
    return all(system.varied.get(entry.key, entry.value) == entry.value for entry in method.described())


def _at_one_diversity(comparison: Comparison) -> list[System]:
    """`recommended` as it ships, and of each other method the setting whose DP is nearest to that at the first seed."""

    def dp(system: System) -> float:
        return system.values("dp")[0]

    others = comparison.by_method
    shipped = parse_method(method_preset("recommended"))
    ours = next(each for each in others.pop("recommended") if _is_like(each, shipped))
    return [ours, *(min(own, key=lambda system: abs(dp(system) - dp(ours))) for own in others.values())]


def _rows(comparison: Comparison, resampled: Resampled) -> Iterator[list[str]]:
    ours, plain, *rivals = _at_one_diversity(comparison)
    for system in (plain, *rivals, ours):
        cells, means = [comparison.name if system is plain else "", f"`{system.label}`"], system.means
        for key in _HEADINGS:
            p = p_value(resampled[system.label][key] - resampled[ours.label][key])
            cells.append(f"{means[key]:.1f}" + ("" if system is ours else f" (p={p:.3f})"))
        cost = (plain.means["tokens_per_second"] or 0) / (means["tokens_per_second"] or 1)
        yield [*cells, f"{means['different_candidates']:.1f}", f"{cost:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.frontier", description=__doc__)
    parser.add_argument("corpora", type=Path, nargs="*", help="folders with train.de, train.en and so on, beside Plone")
    parser.add_argument("--sentences", type=int, default=100, help="the first so many of their test sets")
    parser.add_argument("--scratch", type=Path, default="results/frontier", help="for the runs and their cache")
    parser.add_argument("--output", type=Path, default="results")
    options = parser.parse_args()
    options.scratch.mkdir(parents=True, exist_ok=True)
    corpora = {"plone": None} | {folder.name: folder for folder in options.corpora}
    comparisons = [measure(*corpus, options.sentences, options.scratch.resolve()) for corpus in corpora.items()]
    measured = [(comparison, resample(comparison, 1000)) for comparison in comparisons]
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        (options.output / "frontier.png").write_bytes(png(frontier(measured)))
    header = ["corpus", "method", *_HEADINGS.values(), "different", "time"]
    table = tabulate([row for own in measured for row in _rows(*own)], header, "pipe", disable_numparse=True)
    note = (
        f"The demo model on Plone's test set and the first {options.sentences} sentences of the others. Random methods "
        "are averaged over three seeds. Each p is of a paired bootstrap test against `recommended`, uncorrected. "
        f"Time is per token of rank 1, relative to `knn` with IVFPQ, on {machine()}"
    )
    (options.output / "frontier.md").write_text(f"### The methods at one diversity\n\n{table}\n\n{note}\n")


if __name__ == "__main__":
    main()
