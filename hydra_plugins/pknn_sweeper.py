"""The project's sweepers. Hydra loads sweepers only from this namespace, and imports it at every start."""

from typing import TYPE_CHECKING

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

if TYPE_CHECKING:
    from pipeline.sweeps.jobs import JobRunner
    from pipeline.sweeps.launchers import Launcher
    from pipeline.sweeps.space import Space
    from pipeline.sweeps.sweep import Schedule

_TRIALS_AT_ONCE = 4  # under a launcher that sets no limit


class PipelineSweeper(Sweeper):
    """A grid sweeper that also takes unions of grids, and runs the steps before and after the jobs."""

    def __init__(self, max_batch_size: int | None = None, params: dict[str, str] | None = None) -> None:
        self.max_batch_size = max_batch_size if max_batch_size and max_batch_size > 0 else None
        self.params = [f"{key}={value}" for key, value in (params or {}).items()]

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        from hydra.core.plugins import Plugins

        from pipeline.cli.config import keep_credentials_out

        keep_credentials_out(config)
        self.loader, self.master = hydra_context.config_loader, config
        self.hydra_launcher = Plugins.instance().instantiate_launcher(hydra_context, task_function, config)

    def sweep(self, arguments: list[str]) -> None:
        from pipeline.files.paths import user_path
        from pipeline.sweeps.jobs import JobRunner
        from pipeline.sweeps.launchers import launcher_for
        from pipeline.sweeps.space import space_of
        from pipeline.sweeps.sweep import run_sweep

        parser = OverridesParser.create(config_loader=self.loader)
        launcher = launcher_for(self.hydra_launcher, self.max_batch_size)
        folder = user_path(self.master.hydra.sweep.dir)
        runner = JobRunner(lambda overrides: self.loader.load_sweep_config(self.master, overrides), launcher, folder)
        if self.master.sweep.rows:
            return self._run_protocol([*self.params, *arguments], parser, runner)
        # The command comes last, so that it replaces a grid's values for the same key.
        grids = ([*self.params, *grid.split(), *arguments] for grid in self.master.sweep.grids or [""])
        run_sweep(self._schedule([space_of(parser.parse_overrides(grid)) for grid in grids], launcher), runner)

    def _run_protocol(self, arguments: list[str], parser: OverridesParser, runner: "JobRunner") -> None:
        from pipeline.sweeps.protocol import run_protocol
        from pipeline.sweeps.rows import systems_of

        run_protocol(systems_of(arguments, parser, runner), runner)

    def _schedule(self, spaces: "list[Space]", launcher: "Launcher") -> "Schedule":
        from pipeline.sweeps.space import product, refuse_too_many, size_of
        from pipeline.sweeps.sweep import Grid

        refuse_too_many(sum(map(size_of, spaces)))
        points = dict.fromkeys(tuple(point) for space in spaces for point in product(space))
        return Grid([list(point) for point in points])


class OptunaSweeper(PipelineSweeper):
    """Tries only the settings that Optuna proposes. Hydra's own plugin would hold Optuna below version 3."""

    def __init__(
        self,
        n_trials: int,
        n_jobs: int | None = None,
        seed: int = 1,
        max_batch_size: int | None = None,
        params: dict[str, str] | None = None,
    ) -> None:
        for key, value, least in (
            ("n_trials", n_trials, 2),
            ("n_jobs", 1 if n_jobs is None else n_jobs, 1),
            ("seed", seed, 0),
        ):
            if type(value) is not int or value < least:
                raise SystemExit(f"error: hydra.sweeper.{key}={value} must be a whole number, at least {least}.")
        super().__init__(n_jobs or max_batch_size, params)
        self.n_trials, self.seed = n_trials, seed

    def _run_protocol(self, arguments: list[str], parser: OverridesParser, runner: "JobRunner") -> None:
        raise SystemExit("error: the protocol tunes by sweep.tuner=race or grid. Leave out hydra/sweeper=optuna.")

    def _schedule(self, spaces: "list[Space]", launcher: "Launcher") -> "Schedule":
        from pipeline.sweeps.trials import Trials

        at_once = self.max_batch_size or (_TRIALS_AT_ONCE if launcher.parallel else 1)
        return Trials(spaces, self.n_trials, at_once, self.seed)
