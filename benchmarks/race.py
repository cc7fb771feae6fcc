"""How near a race's winners come to the grids', and how long the protocol takes against the grids.

The demo model translates a corpus from German into English, with the first 1,500 training pairs as its memory. Each of
the paper's grids is decoded once and stored, so that races on shuffled sentences can look their lists up. To save
hours, a setting leaves its grid once it is far behind: by 10 BLEU@N on 50 sentences, or by 4.5 on 200.
"""

import argparse
import itertools
import pickle
import shutil
import statistics
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

from benchmarks.inputs import run_command
from pipeline.cli.config import settings_from
from pipeline.config.resolver import config_for
from pipeline.runs.generate import Generation, translated_together
from pipeline.runs.race import chosen
from pipeline.runs.tuning import Grid, Tuning
from pipeline.runs.workspace import Workspace
from pipeline.scoring.surface import ListStatistics

_PAIRS, _SENTENCES, _SIZE = 1500, 1000, 10
_MARGINS = {50: 10, 200: 4.5}
_TIMED_EVERY, _TIMED_SENTENCES = 7, 64  # a prime, which reaches every value of each key
_KNN = ["knn.k=16", "knn.weight=0.5", "knn.temperature=10"]  # for the other grids, so that their winners compare
_NOISE: Grid = dict.fromkeys(("perturbation.h_m", "perturbation.h_s"), (0.025, 0.05, 0.1, 0.2, 0.4, 0.8))
_H: Grid = {"perturbation.h": [tenths / 10 for tenths in range(11, 41)]}
_TENTHS = [tenths / 10 for tenths in range(1, 10)]
_GRIDS: dict[str, Grid] = {
    "knn": {"knn.k": (16, 32, 64, 128), "knn.weight": _TENTHS, "knn.temperature": (10.0, 100.0, 1000.0)},
    **dict.fromkeys(("nucleus", "nucleus_knn"), {"search.p": [*_TENTHS, 0.95]}),
    **{f"dbs_knn_{name}": grid for name, grid in (("static", _NOISE), ("adaptive", _NOISE), ("randomize", _H))},
}
_GRIDS |= {f"nucleus{name[3:]}": {"search.p": _TENTHS[::2], **grid} for name, grid in _GRIDS.items() if "dbs" in name}


class Replay(Tuning):
    """A tuning whose lists are stored in a file, by setting and sentence."""

    def __init__(self, common: Sequence[str], method: str, split: str, scratch: Path) -> None:
        rule = "best_bleu_at_1" if method == "knn" else "most_diverse"
        settings = settings_from([*common, *_KNN, f"method={method}", f"split={split}", f"sweep.rule={rule}"])
        given = dict(override.split("=") for override in (*_KNN, f"search.beam={_SIZE}"))
        config = config_for(method, given) | settings.model_dump(mode="json", include={"model", "domain"})
        super().__init__(Workspace(settings), config, _GRIDS[method])
        self.path, self.order = scratch / f"{split}-{method}.pickle", list(range(_SENTENCES))
        self.stored: dict[Any, list[str]] = pickle.loads(self.path.read_bytes()) if self.path.exists() else {}

    def texts(self, settings: Sequence[int], block: list[int]) -> Iterator[list[list[str]]]:
        block = [self.order[place] for place in block]
        pending = [s for s in settings if any((self.points[s], number) not in self.stored for number in block)]
        lacking = [n for n in block if any((self.points[setting], n) not in self.stored for setting in pending)]
        decoded = translated_together([self.generations[setting] for setting in pending], lacking)
        for setting, lists in zip(pending, decoded, strict=True):
            found = {(self.points[setting], number): nbest.texts for number, nbest in zip(lacking, lists, strict=True)}
            self.stored = self.stored if not found else {**found, **self.stored}
        return ([self.stored[self.points[setting], number] for number in block] for setting in settings)
