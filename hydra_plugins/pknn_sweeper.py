"""The project's sweeper. Hydra loads sweepers only from this namespace, and imports it at every start."""

import itertools
from collections.abc import Iterator

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class PipelineSweeper(Sweeper):
    """A grid sweeper that also takes unions of grids, and runs the steps before and after the jobs."""

    def __init__(self, max_batch_size: int | None = None, params: dict[str, str] | None = None) -> None:
        self.max_batch_size = max_batch_size if max_batch_size and max_batch_size > 0 else None
        self.params = [f"{key}={value}" for key, value in (params or {}).items()]

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        from hydra.core.plugins import Plugins

        self.loader, self.master = hydra_context.config_loader, config
        self.hydra_launcher = Plugins.instance().instantiate_launcher(hydra_context, task_function, config)

    def sweep(self, arguments: list[str]) -> None:
        from pipeline.cli.launchers import launcher_for
        from pipeline.cli.sweep import run_sweep
        from pipeline.files.paths import user_path

        parser = OverridesParser.create(config_loader=self.loader)
        # The command comes last, so that it replaces a grid's values for the same key.
        grids = ([*self.params, *grid.split(), *arguments] for grid in self.master.sweep.grids or [""])
        jobs = dict.fromkeys(job for grid in grids for job in _product(parser.parse_overrides(grid)))
        run_sweep(
            [list(job) for job in jobs],
            lambda overrides: self.loader.load_sweep_config(self.master, overrides),
            launcher_for(self.hydra_launcher, self.max_batch_size),
            user_path(self.master.hydra.sweep.dir),
        )


def _product(overrides: list[Override]) -> Iterator[tuple[str, ...]]:
    choices = {}
    for override in overrides:
        key = override.get_key_element()
        if override.is_sweep_override() and not override.is_discrete_sweep():
            raise HydraException(f"{override.input_line} is not a list of values. Write {key}=A,B or a range().")
        values = (
            override.sweep_string_iterator() if override.is_sweep_override() else [override.get_value_element_as_str()]
        )
        choices[key] = [f"{key}={value}" for value in values]
    return itertools.product(*choices.values())
