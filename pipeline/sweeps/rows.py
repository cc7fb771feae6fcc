"""From a command with `+sweep=paper` to its systems, their rows, and the grids to tune. Nothing runs here."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString

from pipeline.cli.arguments import quote
from pipeline.config.schema import GROUPS, Settings
from pipeline.config.tuned import labels_of
from pipeline.errors import InputError
from pipeline.runs.description import unused_keys
from pipeline.runs.tuning import Grid, settings_at
from pipeline.settings.base import flatten
from pipeline.sweeps.jobs import Job, JobRunner, folder_name
from pipeline.sweeps.launchers import Overrides
from pipeline.sweeps.space import Choice, Interval, Space, is_of_system, product, space_of, split, varies
from pipeline.translation.method import METHOD_KEYS

_MOST_SETTINGS = 2000  # of one row, since a race's time grows as their cube
_KNN = "method=knn"
_NOT_TUNED = ("seed", "search.beam", "knn.enabled", "knn.uniquify", "examples")  # which make another row


@dataclass(frozen=True)
class Row:
    """One method of a system's table."""

    overrides: Overrides
    """All but those of the keys that are tuned, and the seed."""
    words: Overrides
    """Those that tell it from the other rows."""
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
    def settings(self) -> int:
        """How many its grid has."""
        return math.prod(map(len, self.grid.values()))


@dataclass(frozen=True)
class Analysis:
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
class System:
    """One model on one corpus."""

    folder: Path
    words: Overrides
    rows: list[Row]
    analyses: list[Analysis]
    seeds: list[Overrides]
    """An override for each seed, if the command gives any."""


def systems_of(arguments: Sequence[str], parser: OverridesParser, runner: JobRunner) -> list[System]:
    """Every row is composed and checked, with each value of its grid."""
    reader = _Reader(lambda overrides: space_of(parser.parse_overrides(list(overrides))), parser, runner)
    typed = reader.parse(arguments)
    telling = [key for key, values in typed.items() if is_of_system(key) and varies(values)]
    systems = [reader.system(part, telling) for part in split(typed, is_of_system)]
    names = [system.rows[0].untuned.settings.domain.name for system in systems]
    if len(set(names)) == len(names):
        return [replace(s, folder=Path(folder_name([name]))) for s, name in zip(systems, names, strict=True)]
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

    def system(self, typed: Space, telling: Sequence[str]) -> System:
        """`typed` is the command, with one value for each key that chooses the model or the corpus."""
        single: Space = {key: values for key, values in typed.items() if key not in ("method", "seed")}
        several = {key: single.pop(key) for key in list(single) if varies(single[key])}
        settings = self._job([*_first(single), _KNN]).settings
        if not settings.stage.scores or settings.score.nbest:
            raise InputError("the protocol generates and scores its own lists. Leave out stage and score.nbest.")
        spaces = self._rows_spaces(settings, typed.get("method"))
        if stray := [key for key in several if all(key not in space for space, _ in spaces)]:
            raise InputError(
                f"{stray[0]} has several values, and no row tunes it. Give it one, or add a row that does, "
                f"as in \"sweep.more_rows=['method=dbs_knn {stray[0]}=A,B']\"."
            )
        # The experiment's values are for its own model.
        is_own_model = any(key.lstrip("+") in ("model", "model.path") for key in typed)
        fixed = () if is_own_model else settings.sweep.fixed
        rows = []
        for space, is_shown in spaces:
            space = {
                key: several.get(key, values) for key, values in space.items() if key in several or key not in fixed
            }
            rows.append(replace(self._row(space, single), is_shown=is_shown))
        rows = [
            row
            for row in rows
            if row.is_shown or any(r.untuned.settings.method.knn.enabled for r in rows if r.is_shown)
        ]
        if len(names := [row.name for row in rows]) > len(set(names)):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"the protocol has the row {twice} twice. To change a row's grid, give its key's values.")
        seeds = list(product({key: values for key, values in typed.items() if key == "seed"}))
        analyses = [self._analysis(name, single, settings) for name in settings.sweep.analyses]
        return System(Path(), _first({key: typed[key] for key in telling}), rows, analyses, seeds)

    def _job(self, overrides: Overrides) -> Job:
        return self.runner.job(overrides, [], 0, ".")

    def _rows_spaces(self, settings: Settings, methods: Choice | Interval | None) -> list[tuple[Space, bool]]:
        """Each row's space, and whether it is shown. A typed `method` chooses among the paper's."""
        sweep = settings.sweep

        def spaces(rows: Sequence[str]) -> Iterator[Space]:
            for row in rows:
                words = [word if "=" in word else f"method={word}" for word in row.split()]
                if "method" not in (space := self.parse(words)):
                    raise InputError(f"the row '{row}' names no method. Start it with one, as in dbs_knn.")
                yield from split(space, lambda key: key == "method" or key.removesuffix(".name") in GROUPS)

        papers = {_first(space)[0].removeprefix("method="): space for space in spaces(sweep.rows)}
        if isinstance(methods, Choice):
            shown = [papers.get(name, {"method": Choice([name])}) for name in dict.fromkeys(methods.values)]
        else:
            shown = [space for name, space in papers.items() if sweep.uniquify or not name.endswith("_uniquify")]
        unshown = [papers["knn"]] if "knn" in papers and papers["knn"] not in shown else []
        return [
            *((space, False) for space in unshown),
            *((space, True) for space in (*shown, *spaces(sweep.more_rows))),
        ]

    def _row(self, space: Space, typed: Space) -> Row:
        """The command's values replace a row's grid. A row's single values are what it is, and they stay."""
        own = {key: values for key, values in space.items() if not varies(values)}
        tuned = {key: values for key, values in space.items() if key not in own and key not in typed}
        rule: Space = {"sweep.rule": Choice(["most_diverse"])}
        overrides = _first(rule | typed | own)
        job = self._job(for_test(overrides))
        grid = {key.lstrip("+"): self._values(key, values) for key, values in tuned.items()}
        row = Row(overrides, for_test(_first(own)), grid, job)
        _check_grid(row)
        if "tuned" in typed and grid.keys() <= {key for winner in job.settings.task.winners for key in winner.keys}:
            return replace(row, grid={})
        return row

    def _values(self, key: str, values: Choice | Interval) -> list[Any]:
        if isinstance(values, Interval):
            raise InputError(f"{key} has an interval, and the protocol needs a list. Write A,B,C.")
        parsed = (self.parser.parse_override(f"key={text}").value() for text in values.in_order.values)
        return [value.text if isinstance(value, QuotedString) else value for value in parsed]

    def _analysis(self, name: str, typed: Space, main: Settings) -> Analysis:
        """Its grids keep their values. One that names test sets of another corpus takes the system's own."""
        command: Space = {key: values for key, values in typed.items() if key.lstrip("+") != "sweep"}
        own = [f"+sweep={name}", f"task.analysis={quote(name)}"]
        own += [f"mlflow.experiment={quote(main.mlflow.experiment)}"] if main.mlflow.experiment else []
        start = [word for word in _first(command) if not word.startswith(("sweep.", "mlflow.experiment="))] + own
        sweep = self._job(start).settings.sweep
        if sweep.rule or sweep.rows or sweep.verify or not sweep.grids:
            raise InputError(
                f"sweep.analyses: {name} is no analysis. Try tradeoff, larger_k, beam40 or overcorrection."
            )
        points = []
        for space in (self.parse(grid.split()) for grid in sweep.grids):
            if "domain" in space and self._job([*start, *_first(space)]).settings.domain.train != main.domain.train:
                del space["domain"]
            points += [[*(word for word in start if word.partition("=")[0] not in space), *p] for p in product(space)]
        return Analysis(name, [list(point) for point in dict.fromkeys(map(tuple, points))], self._job(points[0]))


def for_test(overrides: Overrides) -> Overrides:
    """Those that do not say how to choose a winner."""
    return [override for override in overrides if not override.startswith(("sweep.rule=", "sweep.max_loss="))]


def _check_grid(row: Row) -> None:
    """A job tunes by changing its method's values, so other keys need a sweep of their own."""
    if row.settings > _MOST_SETTINGS:
        raise InputError(f"the row {row.name} has {row.settings:,} settings, and the limit is {_MOST_SETTINGS:,}.")
    if foreign := [key for key in row.grid if key.partition(".")[0] not in METHOD_KEYS or key in _NOT_TUNED]:
        raise InputError(f"the row {row.name} cannot tune {foreign[0]}. Give it one value, or a row for each.")
    # These few settings together have every value, and the last has the largest.
    places = range(max(map(len, row.grid.values()), default=0))
    points = ({key: values[min(place, len(values) - 1)] for key, values in row.grid.items()} for place in places)
    if idle := unused_keys(row.grid, [settings_at(row.untuned.config, point) for point in points]):
        raise InputError(f"{idle[0]} has no effect in the row {row.name}. Leave it out.")
