"""The project's sweeper. Hydra loads sweepers only from this namespace, and imports it at every start."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from hydra._internal.core_plugins.basic_launcher import BasicLauncher
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig


class PipelineSweeper(BasicSweeper):
    """Hydra's grid sweeper, extended to unions of grids and to the steps before and after the jobs."""

    def __init__(self, max_batch_size: int | None = None, params: dict[str, str] | None = None) -> None:
        super().__init__(max_batch_size, params)  # the local launcher's config sets the first

    def sweep(self, arguments: list[str]) -> None:
        from pipeline.cli.sweep import run_sweep
        from pipeline.files import user_path

        assert self.config is not None and self.hydra_context is not None
        loader, master = self.hydra_context.config_loader, self.config
        parser = OverridesParser.create(config_loader=loader)
        jobs: dict[tuple[str, ...], None] = {}
        for grid in master.sweep.grids or [""]:
            # The command comes last, so that it replaces a grid's values for the same key.
            overrides = parser.parse_overrides([*self._parse_config(), *grid.split(), *arguments])
            jobs |= dict.fromkeys(map(tuple, self.split_arguments(overrides, None)[0]))

        def compose(overrides: list[str]) -> DictConfig:
            return loader.load_sweep_config(master, overrides)

        parallel = not isinstance(self.launcher, BasicLauncher)
        run_sweep([list(job) for job in jobs], compose, self._launch, user_path(master.hydra.sweep.dir), parallel)

    def _launch(self, jobs: Sequence[list[str]]) -> list[BaseException | None]:
        assert self.launcher is not None
        results: list[JobReturn] = []
        with _dead_jobs_as_results():
            for batch in self.split_overrides_to_chunks(list(jobs), self.max_batch_size):
                results += self.launcher.launch(batch, initial_job_idx=len(results))
        return [None if result.status == JobStatus.COMPLETED else result._return_value for result in results]


@contextlib.contextmanager
def _dead_jobs_as_results() -> Iterator[None]:
    """The submitit launcher raises at the first killed job, and would abandon those still running."""
    from unittest import mock

    import submitit
    from submitit.core.utils import UncompletedJobError

    original = submitit.Job.results

    def results(job: Any) -> list[JobReturn]:
        try:
            return original(job)
        except UncompletedJobError:
            reason = RuntimeError(f"job {job.job_id} died; see {job.paths.stderr}")
            return [JobReturn(status=JobStatus.FAILED, _return_value=reason)]

    with mock.patch.object(submitit.Job, "results", results):
        yield
