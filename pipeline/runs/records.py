"""A run's record, `run.json`, in every released version."""

import dataclasses
import time
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.config.migrations import current_description
from pipeline.config.schema import Settings
from pipeline.config.sections import DEFAULT
from pipeline.credentials import without_credentials
from pipeline.errors import InputError
from pipeline.files.storage import check_format, read_json, write_json
from pipeline.languages import Languages, language_code
from pipeline.runs.description import (
    Description,
    Parameters,
    Parts,
    flattened,
    is_fingerprint,
)
from pipeline.runs.workspace import Workspace
from pipeline.scoring.base import Scores

FORMAT = 5
# Three names, so that a failure or an early stage never overwrites the record of finished lists.
RUN, BUILD, FAILURE = "run.json", "build.json", "failed.json"
NBEST, METRICS, REFERENCES, EXPLANATIONS = "nbest.jsonl", "metrics.json", "references.jsonl", "explanations.json"
CONFIG, SIZES, STATISTICS = "config.yaml", "sizes.json", "statistics.json"
_NOT_STORED = ("path", "version")
_COMPANION = "companion."
GIVEN, TUNED = "given", "tuned"


@dataclass
class RunRecord:
    """The content of `run.json`."""

    uid: str
    experiment: str
    name: str
    method: str
    split: str
    target_lang: str
    description: Parts
    config: dict[str, Any]
    started: float
    finished: float = 0.0
    sweep: str | None = None
    error: str | None = None
    test_set: str | None = None
    """A hash of the sources and references."""
    bleu_signature: str | None = None
    metrics: Scores = field(default_factory=dict)
    reranked: dict[str, Scores] = field(default_factory=dict)
    companions: dict[str, Scores] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    """The device and the libraries' versions."""
    columns: dict[str, Any] = field(default_factory=dict)
    """The fields of a `Column` for the keys of users' metrics, whose classes a report need not import."""
    signatures: dict[str, str] = field(default_factory=dict)
    """By a metric's key, what a paper must state of it. BLEU's is `bleu_signature`."""
    bases: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For `baseline` and `knn`, unless the run is that itself: its `row` in `companions`, and its `description`."""
    lines_in_memory: int | None = None
    """How many test lines have a pair in its datastore, ignoring case and punctuation."""
    datastore_size: dict[str, int] = field(default_factory=dict)
    """Its datastore's training `pairs` and `keys`, where known."""
    origins: dict[str, str] | None = None
    """By key, whether a value was `given` in the command or `tuned`. The others are the presets'. None if unknown."""
    lists: str = NBEST
    """The file of its lists."""
    path: Path = Path()
    version: int = FORMAT
    """That in which it was stored."""

    @property
    def is_companion(self) -> bool:
        """Whether it stands for the baseline or plain kNN-MT that ran beside another method."""
        return self.lists.startswith(_COMPANION)

    @property
    def is_of_new_text(self) -> bool:
        """Whether it translated a user's input, and no test set."""
        return self.config.get("input") is not None

    @property
    def tracked_in(self) -> str:
        """Its experiment in MLflow."""
        return self.config.get("mlflow", {}).get("experiment") or self.experiment

    @property
    def is_of_protocol(self) -> bool:
        """Whether it is a job of the paper's protocol: a row of the main table, or of an analysis."""
        return bool(self.config.get("sweep", {}).get("rows") or self.analysis)

    @property
    def analysis(self) -> str | None:
        """The protocol's analysis that it belongs to."""
        return self.config.get("task", {}).get("analysis")

    @property
    def folder(self) -> Path:
        """Where the run's files are."""
        return self.path.parent

    @property
    def domain(self) -> str:
        """The name of its corpus."""
        return self.config["domain"]["name"]

    @property
    def languages(self) -> Languages:
        """The source's and the target's codes."""
        return language_code(self.config["domain"]["source_lang"] or ""), self.target_lang

    @property
    def parameters(self) -> Parameters:
        """The description, flat."""
        return flattened(self.description)

    def companion(self, role: str) -> "RunRecord":
        """The record that the baseline or plain kNN-MT would have, had it run by itself."""
        base, others = self.bases[role], {name: base for name, base in self.bases.items() if name != role}
        results = {"metrics": self.companions[base["row"]], "description": base["description"]}
        without: dict[str, Any] = {"reranked": {}, "warnings": [], "files": []}
        return dataclasses.replace(self, method=role, lists=companion_file(role), bases=others, **results, **without)

    def write(self, path: Path) -> None:
        """Marks the run as finished."""
        self.path, self.finished = path, time.time()
        fields = {name: value for name, value in dataclasses.asdict(self).items() if name not in _NOT_STORED}
        write_json(path, without_credentials({"format": FORMAT, "parameters": self.parameters, **fields}))

    @classmethod
    def read(cls, path: Path) -> "RunRecord":
        """A record of any released version."""
        try:
            fields = read_json(path)
            check_format(version := fields.pop("format"), FORMAT, path)
            fields["description"] = current_description(fields, fields.pop("parameters"))
            for base in fields.get("bases", {}).values():
                base["description"] = current_description(base, {})
            return cls(**fields, path=path, version=version)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a run's record. Move it away, or choose another folder.") from error


def rerank_file(name: str) -> str:
    """Where a reranker's lists are."""
    return f"nbest.{name}.jsonl"


def companion_file(role: str) -> str:
    """Where the lists of `baseline` or `knn` are, if they ran beside the method."""
    return f"{_COMPANION}{role}.jsonl"


def find_records(folders: Iterable[Path], names: Iterable[str] = (RUN,)) -> list[RunRecord]:
    """All under these folders, in the order in which they started."""
    paths = {path.resolve() for name in names for folder in folders for path in folder.rglob(name)}
    return sorted(map(RunRecord.read, paths), key=lambda record: record.started)


def job_uid(settings: Settings) -> str:
    """The id of a sweep's job, which the submitting process can work out too."""
    return f"{settings.task.sweep}-{settings.task.number}"


def begin_record(settings: Settings, config: dict[str, Any]) -> RunRecord:
    """The record of a run that has not yet read its inputs."""
    method = settings.score.nbest.stem if settings.score.nbest else settings.method.name
    varied = [override for override in settings.task.varied if not override.startswith("method=")]
    stage = [settings.stage.name] if settings.stage != DEFAULT else []
    # A dashboard cuts long names short, so what tells a sweep's jobs apart comes first.
    is_method_shared = varied and len(varied) == len(settings.task.varied)
    words = [*map(short_key, varied), method] if is_method_shared else [method, *map(short_key, varied)]
    origins = dict.fromkeys(settings.task.given, GIVEN) | dict.fromkeys(settings.task.tuned, TUNED)
    return RunRecord(
        uid=job_uid(settings) if settings.task.sweep else uuid.uuid4().hex,
        experiment=settings.experiment,
        name=" ".join([*words, *stage] if settings.task.varied else [*stage, *words]),
        method=method,
        split=settings.split,
        target_lang=settings.domain.languages[1],
        description=Description(Workspace(settings), fingerprints=False).parts(),
        config=without_credentials(config),
        origins=None if settings.task.repeats else origins,
        started=time.time(),
        sweep=settings.task.sweep,
    )


def short_key(key: str) -> str:
    """`perturbation.h` is known as h, and `search.name` as search. `knn.k` and `search.k` keep their sections."""
    if key.endswith(".name") or is_fingerprint(key):
        return key.removesuffix(".name")
    return key if key.startswith("perturbation.name") else key.removeprefix("perturbation.")
