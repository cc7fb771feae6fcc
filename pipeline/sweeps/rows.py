"""From a command with `+sweep=paper` to its systems, their rows, and the grids to tune. Nothing runs here."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString

from pipeline.cli.arguments import quote
from pipeline.config.schema import GROUPS, Settings
from pipeline.config.sections import Sweep
from pipeline.config.tuned import TunedMethod, components_of, labels_of
from pipeline.errors import InputError
from pipeline.report.folder import FOLDER
from pipeline.runs.description import unused_keys
from pipeline.runs.tuning import Grid, settings_at
from pipeline.settings.base import flatten
from pipeline.sweeps.jobs import Job, JobRunner, folder_name
from pipeline.sweeps.launchers import Overrides
from pipeline.sweeps.space import Choice, Interval, Space, is_of_method, is_of_system, product, space_of, split, varies
from pipeline.translation.method import METHOD_KEYS

_MOST_SETTINGS = 2000  # of one row, since a race's time grows as their cube
_NOT_TUNED = ("seed", "search.beam")


@dataclass(frozen=True)
class MethodRow:
    """One method of a system's table."""

    overrides: Overrides
    """All but the seed, the rule, and the keys that are tuned."""
    words: Overrides
    """Those that tell it from the other rows."""
    rule: Overrides
    """Those that say how its winner is chosen."""
    grid: Grid
    untuned: Job
    """Its test job, before any tuning."""
    is_shown: bool = True
    """If not, it is plain kNN-MT, which is tuned only for the other rows' sake."""

    @property
    def name(self) -> str:
        """That of its folder."""
        return folder_name(self.words)

    @property
    def is_plain_knn_mt(self) -> bool:
        """Whether its winner holds for the other rows too."""
        return self.untuned.settings.method.is_plain_knn_mt

    @property
    def settings(self) -> int:
        """How many its grid has."""
        return math.prod(map(len, self.grid.values()))


@dataclass(frozen=True)
class AnalysisGrid:
    """Another sweep's jobs, which take the tuned values."""

    name: str
    points: list[Overrides]
    first: Job
    """That of the first point, before any tuning."""

    @property
    def words(self) -> list[Overrides]:
        """What tells each job from the others."""
        common = set.intersection(*map(set, self.points))
        return [[override for override in point if override not in common] or ["job"] for point in self.points]


@dataclass(frozen=True)
class Setup:
    """One model on one corpus."""

    folder: Path
    words: Overrides
    rows: list[MethodRow]
    analyses: list[AnalysisGrid]
    seeds: list[Overrides]
    """An override for each seed, if the command gives any."""

    @property
    def shown_rows(self) -> list[MethodRow]:
        """Those that run on the test set."""
        return [row for row in self.rows if row.is_shown]

    @property
    def jobs(self) -> int:
        """How many run on the test set."""
        return len(self.shown_rows) * len(self.seeds) + sum(len(analysis.points) for analysis in self.analyses)

    @property
    def definition(self) -> list[Any]:
        """All that decides its jobs, as plain data."""
        rows = [[row.overrides, row.rule, row.grid, row.is_shown] for row in self.rows]
        return [rows, self.seeds, [analysis.points for analysis in self.analyses]]


def systems_of(arguments: Sequence[str], parser: OverridesParser, runner: JobRunner) -> list[Setup]:
    """Every row is composed and checked, with each value of its grid."""
    reader = _Reader(lambda overrides: space_of(parser.parse_overrides(list(overrides))), parser, runner)
    typed = reader.parse(arguments)
    telling = [key for key, values in typed.items() if is_of_system(key) and varies(values)]
    systems = [reader.system(part, telling) for part in split(typed, is_of_system)]
    names = [folder_name([system.rows[0].untuned.settings.domain.name]) for system in systems]
    if len(set(names)) == len(names) and all(re.fullmatch(r"\w[\w-]*", name) and name != FOLDER for name in names):
        return [replace(system, folder=Path(name)) for system, name in zip(systems, names, strict=True)]
    labels = [repr(labels_of(flatten(system.rows[0].untuned.config).get)) for system in systems]
    if len(set(labels)) < len(labels):
        raise InputError(f"the values of {', '.join(telling)} are one model and corpus. Run a command for each.")
    # A long path's end tells more than its start.
    ends = ([word.rpartition("/")[2].rpartition("=")[2] for word in system.words] for system in systems)
    folders = (folder_name([str(number), *words]) for number, words in enumerate(ends, 1))
    return [replace(system, folder=Path(folder)) for system, folder in zip(systems, folders, strict=True)]


def _first(space: Space) -> Overrides:
    return next(product(space))


@dataclass(frozen=True)
class _Reader:
    parse: Callable[[Sequence[str]], Space]
    parser: OverridesParser
    runner: JobRunner

    def system(self, typed: Space, telling: Sequence[str]) -> Setup:
        """`typed` is the command, with one value for each key that chooses the model or the corpus."""
        single: Space = {key: values for key, values in typed.items() if key not in ("method", "seed")}
        several = {key: single.pop(key) for key in list(single) if varies(single[key])}
        settings = self._job([*_first(single), "method=knn"]).settings
        if not settings.stage.scores or settings.score.nbest:
            raise InputError("the protocol generates and scores its own lists. Leave out stage and score.nbest.")
        shown, knn = self._spaces(settings.sweep, typed.get("method"))
        if stray := [key for key in several if all(key not in space for space in (*shown, knn))]:
            raise InputError(
                f"{stray[0]} has several values, and no row tunes it. Give it one, or add a row that does, "
                f"as in \"sweep.more_rows=['dbs_knn {stray[0]}=A,B']\"."
            )
        # The experiment's values are for its own model.
        has_own_model = any(key.lstrip("+") in ("model", "model.path") for key in typed)
        fixed = {key for key in settings.sweep.fixed if key not in several and not has_own_model}

        def row_of(space: Space) -> MethodRow:
            return self._row({key: several.get(key, space[key]) for key in space if key not in fixed}, single)

        rows = list(
            {repr(row.words): row for row in map(row_of, shown)}.values()
        )  # a further row may replace the paper's
        uses_knn = any(row.untuned.settings.method.knn.enabled for row in rows)
        if knn and uses_knn and not any(row.is_plain_knn_mt for row in rows):
            rows.append(replace(row_of(knn), is_shown=False))
        _refuse_shared_winners(rows)
        seeds = list(product({key: values for key, values in typed.items() if key == "seed"}))
        analyses = [self._analysis(name, single, settings) for name in dict.fromkeys(settings.sweep.analyses)]
        return Setup(Path(), _first({key: typed[key] for key in telling}), rows, analyses, seeds)

    def _job(self, overrides: Overrides) -> Job:
        return self.runner.job(overrides, [], 0, ".")

    def _spaces(self, sweep: Sweep, methods: Choice | Interval | None) -> tuple[list[Space], Space]:
        """Those of the rows, among which a typed `method` chooses, and that of plain kNN-MT."""
        named = [(_first({"method": space["method"]})[0], space) for space in self._parsed(sweep.rows)]
        by_method = dict(reversed(named))
        if methods:
            chosen = (word for (word,) in product({"method": methods}))
            shown = [by_method.get(word) or self.parse([word]) for word in chosen]
        else:
            shown = [space for word, space in named if sweep.uniquify or not word.endswith("_uniquify")]
        return [*shown, *self._parsed(sweep.more_rows)], by_method.get("method=knn", {})

    def _parsed(self, rows: Sequence[str]) -> Iterator[Space]:
        """A grid that lists several methods or components is a row for each."""
        for row in rows:
            space = self.parse([word if "=" in word else f"method={word}" for word in row.split()])
            if "method" not in space:
                raise InputError(f"the row '{row}' names no method. Start it with one, as in dbs_knn.")
            yield from split(space, lambda key: is_of_method(key) or key.removesuffix(".name") in GROUPS)

    def _row(self, space: Space, typed: Space) -> MethodRow:
        """The command's values replace a row's grid. A row's single values are what it is, and they stay."""
        own = {key: values for key, values in space.items() if not varies(values)}
        tuned = (key for key in space if key not in own and key not in typed)
        grid = {key.lstrip("+"): self._values(key, space[key]) for key in tuned}
        words = _first({"sweep.rule": Choice(["most_diverse"]), **typed, **own})
        rule = [word for word in words if word.startswith(("sweep.rule=", "sweep.max_loss="))]
        overrides = [word for word in words if word not in rule]
        row = MethodRow(overrides, [word for word in _first(own) if word not in rule], rule, grid, self._job(overrides))
        _check_grid(row)
        is_tuned = grid.keys() <= {key for winner in row.untuned.settings.task.winners for key in winner.keys}
        return replace(row, grid={}) if "tuned" in typed and is_tuned else row

    def _values(self, key: str, values: Choice | Interval) -> list[Any]:
        if isinstance(values, Interval):
            raise InputError(f"{key} has an interval, and the protocol needs a list. Write A,B,C.")
        parsed = (self.parser.parse_override(f"key={text}").value() for text in values.in_order.values)
        return [value.text if isinstance(value, QuotedString) else value for value in parsed]

    def _analysis(self, name: str, typed: Space, main: Settings) -> AnalysisGrid:
        """Its grids keep their values. The test sets that one names hold only for their own training data."""
        kept = (key for key in typed if key.lstrip("+").partition(".")[0] != "sweep")
        start = [*_first({key: typed[key] for key in kept}), f"+sweep={name}", "sweep.rows=null"]
        start += [f"task.analysis={quote(name)}", f"mlflow.experiment={quote(main.tracked_in)}"]
        sweep = self._job(start).settings.sweep
        if sweep.rule or sweep.verify or not sweep.grids:
            raise InputError(f"sweep.analyses cannot have {name}. Try tradeoff, larger_k, beam40 or overcorrection.")
        points = []
        for space in (self.parse(grid.split()) for grid in sweep.grids):
            if "domain" in space and (
                typed.keys() & {"domain", "domain.test"}
                or self._job([*start, *_first(space)]).settings.domain.train != main.domain.train
            ):
                del space["domain"]
            points += [[*(word for word in start if word.partition("=")[0] not in space), *p] for p in product(space)]
        return AnalysisGrid(name, [list(point) for point in dict.fromkeys(map(tuple, points))], self._job(points[0]))


def _refuse_shared_winners(rows: Sequence[MethodRow]) -> None:
    """A winner goes by its method's components, so two rows with the same ones would take each other's values."""
    components = [components_of(flatten(row.untuned.config).get) for row in rows]
    for (row, ours), (other, theirs) in itertools.permutations(zip(rows, components, strict=True), 2):
        winner = TunedMethod(method=row.untuned.settings.method.name, components=ours, values={})
        if row.grid and ours == theirs and winner.suits(other.untuned.settings.method.name, theirs):
            raise InputError(
                f"the rows {row.name} and {other.name} have the same components, and would share tuned values. "
                "Leave one out with method=, or make yours a method preset of its own."
            )


def _check_grid(row: MethodRow) -> None:
    """A job tunes by changing its method's values, so other keys need a sweep of their own."""
    if row.settings > _MOST_SETTINGS:
        raise InputError(f"the row {row.name} has {row.settings:,} settings, and the limit is {_MOST_SETTINGS:,}.")
    if foreign := [key for key in row.grid if key.partition(".")[0] not in METHOD_KEYS or key in _NOT_TUNED]:
        raise InputError(f"the row {row.name} cannot tune {foreign[0]}. Give it one value, or a row for each.")
    if idle := unused_keys(row.grid, [row.untuned.settings]):
        raise InputError(f"{idle[0]} has no effect in the row {row.name}. Leave it out.")
    # These few settings together have every value, and the last has the largest.
    for place in range(max(map(len, row.grid.values()), default=0)):
        settings_at(row.untuned.config, {key: values[min(place, len(values) - 1)] for key, values in row.grid.items()})
