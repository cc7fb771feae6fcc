"""The step that tunes one method on the validation split, within one job: by a race, or over its whole grid."""

import itertools
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.config.schema import Settings, parse_settings
from pipeline.config.sections import Sweep
from pipeline.progress import progress
from pipeline.runs import race
from pipeline.runs.generate import Generation, build_together, translated_together
from pipeline.runs.workspace import Workspace
from pipeline.scoring.bleu import signature
from pipeline.scoring.surface import ListStatistics, Surface, bleu_of, dp_of
from pipeline.settings.base import flatten, nest

Grid = Mapping[str, Sequence[Any]]
"""Values by config key."""
Sums = tuple[Any, Any]
"""One setting's `matches` and `bleu` of a `_Block`, as lists."""

TUNING, TOGETHER = "tuning", "together"
_DILUTION = 3  # average blocks that are added to a block for its BLEU


class Trial(NamedTuple):
    """One setting of a grid. In a race its figures are estimates."""

    values: dict[str, Any]
    sentences: int
    """How many were decoded under it."""
    dp: float
    bleu: float
    """BLEU@1 or BLEU@N, as the rule asks."""


class _Block(NamedTuple):
    """The statistics of some settings' lists for one block of sentences."""

    settings: np.ndarray
    matches: np.ndarray  # [settings, ranks, ranks, orders]
    bleu: np.ndarray  # [settings, 9]


def settings_at(config: dict[str, Any], values: Mapping[str, Any]) -> Settings:
    """Those of the config with these values. It takes a hundredth of the time of composing it again."""
    return parse_settings(nest(flatten(config) | dict(values)))


def run_step(workspace: Workspace, config: dict[str, Any]) -> None:
    """A task that tunes over `task.grid`, or that decodes the jobs whose values are its columns."""
    settings = workspace.settings
    grid = json.loads(settings.task.grid or "")
    if settings.task.step == TUNING:
        Tuning(workspace, config, grid).artifact.get()
    else:
        generations = _generations(workspace, config, grid, zip(*grid.values(), strict=True))
        build_together(generations, settings.task.shard or 0, settings.runtime.shards)


def _generations(
    workspace: Workspace, config: dict[str, Any], keys: Iterable[str], points: Iterable[Sequence[Any]]
) -> list[Generation]:
    sentences = workspace.sentences(workspace.settings.split)
    methods = (settings_at(config, dict(zip(keys, point, strict=True))).method for point in points)
    return [Generation(workspace, method, sentences) for method in methods]


class Tuning:
    """Each block's statistics are cached, so a killed job goes on where it was."""

    def __init__(self, workspace: Workspace, config: dict[str, Any], grid: Grid) -> None:
        self.workspace, self.grid, self.sweep = workspace, grid, workspace.settings.sweep
        self.points = list(itertools.product(*grid.values()))
        self.generations = _generations(workspace, config, grid, self.points)
        self.sentences, self.language = self.generations[0].sentences, workspace.settings.domain.languages[1]
        self._scoring = [self.sweep.rule, self.sentences.digest, signature(self.language), Surface.version]
        self.width = race.width_of(len(self.points), self.sweep)
        keys = [generation.artifact.key for generation in self.generations]
        inputs = [TUNING, race.VERSION, list(grid.items()), keys, self._scoring, self.sweep.max_loss, self.width]
        self.artifact = workspace.measure(f"the tuning of {workspace.settings.method.name}", inputs, self._trials)

    @property
    def is_race(self) -> bool:
        """If not, every setting has every sentence."""
        return self.width < len(self.points)

    def result(self) -> list[Trial]:
        """Every setting's figures."""
        return [Trial(*fields) for fields in self.artifact.value()]

    def _trials(self) -> list[Trial]:
        # Sentences are dealt out by length, so that the blocks are alike.
        sources, name = self.sentences.sources, self.workspace.settings.method.name
        blocks = dealt(sorted(range(len(sources)), key=lambda number: len(sources[number])))
        shown = progress(f"tuning {name}", len(blocks), "block", iterable=blocks)
        return run_trials(self.grid, self.sweep, shown, self._sums)

    def _sums(self, settings: np.ndarray, block: list[int]) -> list[Sums]:
        generations = [self.generations[setting] for setting in settings]

        def compute() -> list[Sums]:
            golds, found = [self.sentences.references[0][number] for number in block], []
            for generation, lists in zip(generations, translated_together(generations, block), strict=True):
                texts, size = [nbest.without_fuzzy().texts for nbest in lists], generation.method.search.beam
                found.append(sums_of(ListStatistics(texts, [golds], self.language, size), self.sweep))
            return found

        inputs = [TUNING, [generation.artifact.key for generation in generations], block, self._scoring]
        return self.workspace.measure("a block of tuning", inputs, compute).value()


def dealt(sentences: Sequence[int]) -> list[list[int]]:
    """The sentences in blocks, one for each round."""
    return [list(sentences[start :: race.ROUNDS]) for start in range(min(race.ROUNDS, len(sentences)))]


def sums_of(statistics: ListStatistics, sweep: Sweep) -> Sums:
    """What the sweep's rule needs of some lists."""
    best = statistics.against(0)[:, 0] if sweep.rule == "best_bleu_at_1" else statistics.oracle(0)
    return statistics.between_ranks.sum(0).tolist(), best.sum(0).tolist()


def run_trials(
    grid: Grid, sweep: Sweep, blocks: Iterable[list[int]], measure: Callable[[np.ndarray, list[int]], list[Sums]]
) -> list[Trial]:
    """Every setting's figures. `measure` decodes a block under some settings, given by their numbers."""
    points = [dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())]
    is_race = race.width_of(len(points), sweep) < len(points)
    racing = race.Race(list(map(len, grid.values())), sweep) if is_race else None
    done, decoded = list[_Block](), np.zeros(len(points), int)
    for block in blocks:
        settings = racing.next_settings(_rounds(done)) if racing else np.arange(len(points))
        done.append(_Block(settings, *map(np.array, zip(*measure(settings, block), strict=True))))
        decoded[settings] += len(block)
    if racing:
        dp, bleu = racing.estimates(_rounds(done))
    else:
        dp, bleu = dp_of(np.sum([b.matches for b in done], 0)), bleu_of(np.sum([b.bleu for b in done], 0))
    return list(map(Trial, points, decoded.tolist(), dp.tolist(), bleu.tolist()))


def best_of(trials: Sequence[Trial], sweep: Sweep) -> Trial:
    """The winner, which is among those that were tried."""
    tried = [trial for trial in trials if trial.sentences]
    dp, bleu = np.array([(trial.dp, trial.bleu) for trial in tried]).T
    return tried[int(race.chosen(sweep, dp, bleu))]


def _rounds(blocks: Sequence[_Block]) -> list[race.Round]:
    """A small block's own BLEU is biased and often 0. What it adds to that of average blocks is not."""
    rounds = []
    average = np.concatenate([block.bleu for block in blocks]).mean(0) if blocks else np.zeros(0)
    for settings, matches, bleu in blocks:
        added = bleu_of(bleu + _DILUTION * average) - bleu_of(average)
        rounds.append(race.Round(settings, dp_of(matches), bleu_of(average) + (1 + _DILUTION) * added))
    return rounds
