"""How near a race's winners come to the grids', and how long the protocol takes against the grids.

The demo model translates a corpus from German into English, with the first 1,500 training pairs as its memory. Each of
the paper's grids is decoded once and stored, so that races on shuffled sentences can look their lists up. To save
hours, a setting leaves its grid once it is far behind: by 10 BLEU@N on 50 sentences, or by 4.5 on 200.
"""

import argparse
import itertools
import pickle
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

from benchmarks.inputs import domain_arguments, run_command
from pipeline.cli.config import settings_from
from pipeline.config.sections import Sweep
from pipeline.runs.generate import Generation, translated_together
from pipeline.runs.race import chosen
from pipeline.runs.tuning import Grid, Sums, best_of, dealt, run_trials, sums_of
from pipeline.runs.workspace import Workspace
from pipeline.scoring.surface import ListStatistics
from pipeline.sweeps.winners import quality_key

_PAIRS, _SENTENCES, _SIZE = 1500, 1000, 10
_MARGINS = {50: 10, 200: 4.5}
_TIMED_EVERY, _TIMED_SENTENCES = 7, 64  # a prime, which reaches every value of each key
_KNN = ["knn.k=16", "knn.weight=0.5", "knn.temperature=10"]  # for the other grids, so that their winners compare
_NOISE: Grid = dict.fromkeys(("perturbation.h_m", "perturbation.h_s"), (0.025, 0.05, 0.1, 0.2, 0.4, 0.8))
_H: Grid = {"perturbation.h": [tenths / 10 for tenths in range(11, 41)]}
_TENTHS = [tenths / 10 for tenths in range(1, 10)]
_GRIDS: dict[str, Grid] = {
    "knn": {"knn.k": (16, 32, 64, 128), "knn.weight": _TENTHS, "knn.temperature": (10.0, 100.0, 1000.0)},
    **{name: {"search.p": [*_TENTHS, 0.95]} for name in ("nucleus", "nucleus_knn")},
    **{f"dbs_knn_{name}": grid for name, grid in (("static", _NOISE), ("adaptive", _NOISE), ("randomize", _H))},
}
_GRIDS |= {f"nucleus{name[3:]}": {"search.p": _TENTHS[::2], **grid} for name, grid in _GRIDS.items() if "dbs" in name}


Point = tuple[Any, ...]


class StoredLists:
    """One method's lists for a split, by setting and sentence. Those that its file lacks are decoded."""

    def __init__(self, common: Sequence[str], method: str, split: str, scratch: Path) -> None:
        self.workspace = Workspace(settings_from([*common, *_KNN, f"method={method}"]))
        self.sentences, self.grid = self.workspace.sentences(split), _GRIDS[method]
        self.path = scratch / f"{split}-{method}.pickle"
        self.lists: dict[tuple[Point, int], list[str]] = (
            pickle.loads(self.path.read_bytes()) if self.path.exists() else {}
        )

    def generation(self, point: Point) -> Generation:
        method = self.workspace.settings.method
        for key, value in zip(self.grid, point, strict=True):
            method = method.changed(key.split(".")[0], **{key.split(".")[1]: value})
        return Generation(self.workspace, method, self.sentences)

    def statistics(self, points: Sequence[Point], block: Sequence[int]) -> Iterator[ListStatistics]:
        pending = [point for point in points if any((point, number) not in self.lists for number in block)]
        lacking = [number for number in block if any((point, number) not in self.lists for point in pending)]
        for point, lists in zip(
            pending, translated_together(list(map(self.generation, pending)), lacking), strict=True
        ):
            for number, nbest in zip(lacking, lists, strict=True):
                self.lists.setdefault((point, number), nbest.texts)
        golds = [self.sentences.references[0][number] for number in block]
        return (ListStatistics([self.lists[point, n] for n in block], [golds], "en", _SIZE) for point in points)

    def figures(self, points: Sequence[Point], count: int = _SENTENCES) -> dict[str, np.ndarray]:
        """Each metric on the first so many sentences: [points]."""
        found = [statistics.scores(np.ones((1, count))) for statistics in self.statistics(points, range(count))]
        self.path.write_bytes(pickle.dumps(self.lists))
        return {key: np.concatenate([scores[key] for scores in found]) for key in found[0]}


def grids_winner(valid: StoredLists, sweep: Sweep) -> Point:
    points = list(itertools.product(*valid.grid.values()))
    for count, margin in _MARGINS.items() if sweep.rule == "most_diverse" else ():
        bleu = valid.figures(points, count)["bleu_at_n"]
        points = list(itertools.compress(points, bleu > bleu.max() - margin))
    figures = valid.figures(points)
    return points[chosen(sweep, figures["dp"], figures[quality_key(sweep)])]


def races_winner(valid: StoredLists, sweep: Sweep, seed: int) -> Point:
    points = list(itertools.product(*valid.grid.values()))

    def measure(settings: np.ndarray, block: list[int]) -> list[Sums]:
        return [sums_of(found, sweep) for found in valid.statistics([points[number] for number in settings], block)]

    blocks = dealt(np.random.default_rng(seed).permutation(_SENTENCES).tolist())
    return tuple(best_of(run_trials(valid.grid, sweep, blocks, measure), sweep).values.values())


def compare_winners(common: Sequence[str], methods: Sequence[str], races: int, scratch: Path) -> str:
    """Each race's winner less the grid's, on the test set."""
    rows, means = [], []
    for method in methods:
        sweep = Sweep(rule="best_bleu_at_1" if method == "knn" else "most_diverse")
        valid, test = (StoredLists(common, method, split, scratch) for split in ("valid", "test"))
        winners = [grids_winner(valid, sweep), *(races_winner(valid, sweep, seed) for seed in range(races))]
        valid.path.write_bytes(pickle.dumps(valid.lists))
        different = list(dict.fromkeys(winners))
        figures, places = test.figures(different), list(map(different.index, winners[1:]))
        gaps = np.stack([figures[key][places] - figures[key][0] for key in ("dp", "bleu_at_n")])  # [2, races]
        means.append([*np.abs(gaps).mean(1), *gaps.mean(1)])
        rows.append([f"`{method}`", f"{places.count(0)} of {races}", *means[-1]])
        print(method, winners, flush=True)
    header = ["grid", "same winner", "distance in DP", "in BLEU@N", "difference in DP", "in BLEU@N"]
    return tabulate([*rows, ["mean", "", *np.mean(means, 0)]], header, "pipe", floatfmt=".1f")


def compare_times(common: Sequence[str], scratch: Path) -> str:
    """The whole command, against only the decoding of the grids, which is extrapolated from some of their settings."""
    seconds = 0.0
    for method, grid in _GRIDS.items():
        valid, points = StoredLists(common, method, "valid", scratch), list(itertools.product(*grid.values()))
        generations = list(map(valid.generation, points[len(points) % _TIMED_EVERY // 2 :: _TIMED_EVERY]))
        list(translated_together(generations[:1], [0]))  # loads the model and the index
        start = time.perf_counter()
        for generation in generations:
            list(translated_together([generation], list(range(_TIMED_SENTENCES))))
        seconds += (time.perf_counter() - start) * len(points) / len(generations) * _SENTENCES / _TIMED_SENTENCES
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        run_command(["+sweep=paper", *common, f"cache_dir={folder}/cache"], Path(folder))
        protocol = time.perf_counter() - start
    return f"The protocol took {protocol:,.0f} s, which is {protocol / seconds:.1%} of the grids' {seconds:,.0f} s."


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.race", description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder with train, valid and test as .de and .en")
    parser.add_argument("--cases", nargs="+", choices=["winners", "time"], default=["winners", "time"])
    parser.add_argument("--methods", nargs="+", choices=list(_GRIDS), default=list(_GRIDS))
    parser.add_argument("--races", type=int, default=5)
    parser.add_argument("--scratch", type=Path, default="results/race-benchmark", help="for the stored lists")
    options = parser.parse_args()
    (scratch := options.scratch.resolve()).mkdir(parents=True, exist_ok=True)
    common = domain_arguments("race", options.corpus, ("de", "en"), scratch, _PAIRS)
    common = [override for override in common if not override.startswith("domain.as_published")]
    common += [f"domain.max_test={_SENTENCES}", f"search.beam={_SIZE}", "+speed=fast", "metrics=surface"]
    common += [f"cache_dir={scratch}/cache"]
    if "winners" in options.cases:
        print(compare_winners(common, options.methods, options.races, scratch))
    if "time" in options.cases:
        print(compare_times(common, scratch))


if __name__ == "__main__":
    main()
