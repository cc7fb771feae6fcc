"""How many of Optuna's trials it takes to reach a grid's winner.

Each grid runs once. A trial on one of its points would give the same lists, so the trials look their results up.
"""

import argparse
import random
import statistics
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tabulate import tabulate

from benchmarks.inputs import run_command
from pipeline.config.sections import Sweep
from pipeline.report.bootstrap import interval, p_value, resample
from pipeline.report.results import Comparison, SystemRow, compare
from pipeline.report.significance import LEVEL
from pipeline.runs.records import find_records
from pipeline.sweeps.space import Choice, Space
from pipeline.sweeps.trials import Point, Study
from pipeline.sweeps.winners import winner_among

_SEEDS, _RANDOM_ORDERS = range(1, 6), 1000
_KEYS = {"best_bleu_at_1": ["bleu_at_1"], "most_diverse": ["dp", "bleu_at_n"]}


def in_optunas_order(systems: Sequence[SystemRow], sweep: Sweep, seed: int) -> Iterator[SystemRow]:
    """A grid's rows, as the sweeper would try them one at a time."""
    rows: dict[Point, SystemRow] = {}
    for system in systems:
        varied = dict(override.split("=") for override in system.records[0].config["task"]["varied"])
        rows[tuple(varied.values())] = system
    space: Space = {key: Choice(values) for key, values in zip(varied, zip(*rows, strict=True), strict=True)}
    study = Study(space, sweep, seed)
    while point := study.propose():
        study.results[point] = {key: value or 0.0 for key, value in rows[point].means.items()}
        yield rows[point]


def trials_until(goals: Sequence[Callable[[SystemRow], bool]], order: Iterator[SystemRow], sweep: Sweep) -> list[int]:
    """For each goal, the first number of trials whose winner meets it."""
    tried, reached = [], [0] * len(goals)
    for system in order:
        tried.append(system)
        best = winner_among(tried, sweep)
        reached = [count or len(tried) * goal(best) for count, goal in zip(reached, goals, strict=True)]
        if all(reached):
            break
    return reached


def rows_for(name: str, comparison: Comparison) -> Iterator[list[str]]:
    """For each goal, the trials that Optuna needs with each seed, and those of a random order."""
    sweep, systems = Sweep(**comparison.first.config["sweep"]), comparison.systems
    keys, best = _KEYS[sweep.rule or ""], winner_among(systems, sweep)
    samples = resample(comparison, keys, 1000)

    def is_within(system: SystemRow) -> bool:
        return all(samples[system.label][key][0] >= interval(samples[best.label][key][1:])[0] for key in keys)

    def is_no_worse(system: SystemRow) -> bool:
        gains = [samples[system.label][key] - samples[best.label][key] for key in keys]
        return all(gain[0] >= 0 or p_value(gain[1:]) >= LEVEL for gain in gains)

    goals = {"within its interval": is_within, "no worse by a paired test": is_no_worse}
    goals["the very same"] = lambda system: system is best
    meets = [{row.label for row in systems if goal(row)} for goal in goals.values()]
    checks = [lambda system, labels=labels: system.label in labels for labels in meets]
    by_seed = [trials_until(checks, in_optunas_order(systems, sweep, seed), sweep) for seed in _SEEDS]
    shuffled = (iter(random.Random(seed).sample(systems, len(systems))) for seed in range(_RANDOM_ORDERS))
    at_random = [trials_until(checks, order, sweep) for order in shuffled]
    for place, goal in enumerate(goals):
        counts = [trials[place] for trials in by_seed]
        medians = (statistics.median(counts), statistics.median(trials[place] for trials in at_random))
        cells = [f"`{name}`", goal, f"{len(meets[place])} of {len(systems)}", ", ".join(map(str, counts))]
        yield [*cells, *(f"{median:g}" for median in medians)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.optuna_trials", description=__doc__)
    parser.add_argument("overrides", nargs="*", help="for the grids, such as search.beam=5")
    parser.add_argument("--sweeps", nargs="+", default=["knn", "adaptive"])
    parser.add_argument("--scratch", type=Path, default="results/tuning-benchmark", help="for the runs and their cache")
    options = parser.parse_args()
    options.scratch.mkdir(parents=True, exist_ok=True)
    rows: list[list[str]] = []
    for name in options.sweeps:
        run_command(
            [f"+sweep={name}", "mlflow.enabled=false", f"output_dir={name}", *options.overrides], options.scratch
        )
        rows += rows_for(name, compare(find_records([options.scratch / name]))[0])
    header = ["grid", "the winner so far is", "jobs that are", "trials, by seed", "median", "at random"]
    print(tabulate(rows, header, "pipe", disable_numparse=True))


if __name__ == "__main__":
    main()
