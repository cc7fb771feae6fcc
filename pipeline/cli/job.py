"""One job: a single run, a member of a sweep, or a step that a sweep builds beforehand."""

import contextlib
import logging
import os
import pkgutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from pipeline.cli.config import forget_fairseqs_schema, keep_credentials_out, settings_of
from pipeline.cli.repeat import compare_with_original
from pipeline.cli.streams import log_to_stderr, write_and_save
from pipeline.config.schema import Settings
from pipeline.errors import InputError, first_line
from pipeline.files.owned import claimed
from pipeline.hardware import machine
from pipeline.report.console import summary
from pipeline.report.mlflow_store import sqlite_database
from pipeline.report.tracking import track
from pipeline.runs import records
from pipeline.runs.description import unused_keys, warn_of_unused
from pipeline.runs.experiment import check_corpora, check_inputs, run_stages
from pipeline.runs.external import score_files
from pipeline.runs.new_text import InputTranslation
from pipeline.runs.plan import forecast, plan
from pipeline.runs.run_files import RunFolder, save_failure
from pipeline.runs.tuning import run_step
from pipeline.runs.workspace import Workspace

log = logging.getLogger(__name__)


def run_job(config: DictConfig) -> str | None:
    """In a sweep, returns the job's error, so that the other jobs go on."""
    log_to_stderr()
    keep_credentials_out(config)
    try:
        _dispatch(config, cast(DictConfig, HydraConfig.get()))
        return None
    except InputError as error:
        if not config.task.sweep:
            sys.exit(f"error: {error}")  # past Hydra, which would add the whole command to the message
        return str(error)
    except Exception as error:
        if not config.task.sweep:
            raise
        log.exception("Job %d failed.", config.task.number)
        return first_line(error)
    finally:
        forget_fairseqs_schema()  # before a sweep composes its next job


def _dispatch(config: DictConfig, hydra: DictConfig) -> None:
    settings, tree = settings_of(config, hydra)
    workspace = Workspace(settings)
    if not (settings.task.sweep or settings.stage.command):
        warn_of_unused(unused_keys(settings.task.given, [settings]))
    if settings.dry_run:
        print(forecast(workspace))
    elif settings.stage.command:
        pkgutil.resolve_name(settings.stage.command)(settings)
    elif settings.task.grid:
        run_step(workspace, tree)
    elif settings.task.step:
        work = plan(workspace, check_inputs(workspace))[settings.task.step]
        work.run(settings.task.shard or 0, settings.runtime.shards)
    else:
        _run(workspace, tree)


def _run(workspace: Workspace, tree: dict[str, Any]) -> None:
    settings = workspace.settings
    record = records.begin_record(settings, tree)
    if settings.task.sweep:
        log.info("Job %d: %s", settings.task.number, record.name)
    # A job that a killed sweep left on SLURM may still be at work there.
    with claimed(settings.output_dir, waits=bool(settings.task.sweep)) as folder:
        work = _translate_input if settings.stage.reads_input else _run_experiment
        work(workspace, record, RunFolder(folder, settings))
    if settings.task.repeats:
        compare_with_original(record, Path(settings.task.repeats))
    if _track(settings, record) and not settings.task.sweep:
        log.info("Logged to MLflow's experiment %s; `pknn ui` opens the dashboard.", record.tracked_in)


def _run_experiment(workspace: Workspace, record: records.RunRecord, folder: RunFolder) -> None:
    settings = workspace.settings
    sentences = None if settings.score.nbest else check_inputs(workspace)
    with _recorded(workspace, record):
        outcome = score_files(workspace) if settings.score.nbest else run_stages(workspace, sentences)
    folder.save(record, outcome)
    if not settings.task.sweep:
        print(summary(settings, record, outcome), flush=True)


def _translate_input(workspace: Workspace, record: records.RunRecord, folder: RunFolder) -> None:
    translation = InputTranslation(workspace, workspace.settings.opened_input())
    check_corpora(workspace)
    with _recorded(workspace, record):
        write_and_save(translation, record, folder)


@contextlib.contextmanager
def _recorded(workspace: Workspace, record: records.RunRecord) -> Iterator[None]:
    """Around a run's work, whose failure gets a record too."""
    settings = workspace.settings
    try:
        record.environment = {"device": workspace.device_name, **machine.library_versions()}
        yield
    except Exception as error:
        # Alone, a mistake in the input is not worth a record.
        if settings.task.sweep or not isinstance(error, InputError):
            with contextlib.suppress(InputError):
                save_failure(record, settings.output_dir, first_line(error))
                _track(settings, record)
        raise


def _track(settings: Settings, record: records.RunRecord) -> bool:
    uri = settings.mlflow.tracking_uri
    # SQLite is unsafe across machines, so there the submitting process logs for its jobs.
    if not settings.mlflow.enabled or (sqlite_database(uri) and "SUBMITIT_EXECUTOR" in os.environ):
        return False
    return track(uri, settings.output_dir, [record])
