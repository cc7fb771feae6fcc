"""Opening MLflow's store, and serving its dashboard."""

import contextlib
import os
import re
import sqlite3
import subprocess
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from pipeline.errors import InputError

_ARTIFACTS = "mlflow-artifacts"
_SQLITE_URI = re.compile(r"sqlite(?:\+pysqlite)?:///(?P<path>[^?]+)(?P<query>\?.*)?")
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # By default a dead server is retried for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}


class Database(NamedTuple):
    """A SQLite file, and the options that its URI gives the connection."""

    path: Path
    query: str = ""

    @property
    def uri(self) -> str:
        """The URI with an absolute path."""
        return f"sqlite:///{self.path}{self.query}"


def sqlite_database(uri: str) -> Database | None:
    """The database that a tracking URI or a plain path names, if it is SQLite's."""
    if named := _SQLITE_URI.fullmatch(uri):
        return Database(Path(named["path"]).expanduser().resolve(), named["query"] or "")
    is_file = "://" not in uri and uri.endswith((".db", ".sqlite", ".sqlite3"))
    return Database(Path(uri).expanduser().resolve()) if is_file else None


@contextlib.contextmanager
def connected(uri: str) -> Iterator[tuple[Any, str | None]]:
    """An `MlflowClient`, and where new experiments keep their artifacts unless a server decides that."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    from mlflow.tracking import MlflowClient

    database = sqlite_database(uri)
    if database is None:
        yield MlflowClient(uri), None
        return
    database.path.parent.mkdir(parents=True, exist_ok=True)
    # One writer at a time: MLflow races on creating the schema and experiments.
    with FileLock(f"{database.path}.lock", timeout=600):
        if not database.path.exists():
            _create(database.path)
        _follow_move(database.path)
        yield _sqlite_client(database), database.path.with_name(_ARTIFACTS).as_uri()


def serve_dashboard(uri: str, port: int) -> int:
    """Run MLflow's server on loopback until it is stopped."""
    if database := sqlite_database(uri):
        if not database.path.exists():
            raise InputError(f"{database.path} does not exist. Run the pipeline first, or give --tracking-uri.")
        _follow_move(database.path)
    print(f"The dashboard is at http://127.0.0.1:{port} (choose Model training at its top left)", flush=True)
    command = [sys.executable, "-m", "mlflow", "server", "--host=127.0.0.1", f"--port={port}", "--workers=1"]
    environment = _ENVIRONMENT | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | dict(os.environ)
    # Not as an argument, where all users of the machine could read a password.
    return subprocess.call(command, env=environment | {"MLFLOW_BACKEND_STORE_URI": database.uri if database else uri})


def _sqlite_client(database: Database) -> Any:
    from mlflow.tracking import MlflowClient

    with contextlib.chdir(database.path.parent):  # where MLflow puts a stray mlruns folder
        return MlflowClient(database.uri)


def _create(path: Path) -> None:
    """Create the database under another name, as a migration that is killed leaves a schema beyond repair."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        _sqlite_client(Database(partial)).search_experiments()
        partial.rename(path)
    finally:
        partial.unlink(missing_ok=True)


def _follow_move(path: Path) -> None:
    """Point a moved database at the artifacts beside it. MLflow has no call to change its absolute paths."""
    here = path.with_name(_ARTIFACTS)
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(path)) as database, database:
        for number, old in database.execute("SELECT experiment_id, artifact_location FROM experiments").fetchall():
            if old.startswith("file:") and old.endswith(f"/{_ARTIFACTS}") and old != here.as_uri():
                change = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
                database.execute(change, (here.as_uri(), number))
                moved = [((here / run.name / "artifacts").as_uri(), run.name) for run in here.glob("*")]
                database.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", moved)
