"""`pknn repeat FOLDER`: a run again, with the settings that its folder has."""

import logging
import os
import re
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore

from pipeline.cli.arguments import CONFIG_DIR, CONFIG_NAME, CONFIG_PATH, config_flags
from pipeline.credentials import without_credentials
from pipeline.errors import InputError, first_line
from pipeline.files.nbest_file import read_lists
from pipeline.files.paths import CONF
from pipeline.files.reading import read_text
from pipeline.runs.description import is_fingerprint
from pipeline.runs.records import CONFIG, RUN, RunRecord
from pipeline.runs.sweep_record import SweepRecord

log = logging.getLogger(__name__)

_STORED = "repeated"
_OF_THE_OCCASION = ("task", "sweep", "tuned", "output", "output_dir")  # tuned values already stand under their own keys


def as_repeat(arguments: list[str]) -> list[str]:
    """The arguments, with `repeat FOLDER` in place of a flag of Hydra's that names a run's folder."""
    flags, others = config_flags(arguments)
    for flag in (CONFIG_PATH, CONFIG_DIR):
        is_run = flag in flags and all(Path(flags[flag], name).is_file() for name in (RUN, CONFIG))
        if is_run and flags.get(CONFIG_NAME, CONFIG) in (CONFIG, Path(CONFIG).stem):
            kept = [f"{CONFIG_DIR}={flags[CONFIG_DIR]}"] if flag != CONFIG_DIR and CONFIG_DIR in flags else []
            return ["repeat", flags[flag], *kept, *others]
    return arguments


def for_repeat(arguments: list[str]) -> list[str]:
    """Give Hydra the folder's config, and return the arguments that choose it."""
    if not arguments or arguments[0].startswith("-"):
        raise InputError("name a run's folder, as in: pknn repeat results/demo/RUN [KEY=VALUE ...]")
    folder, overrides = Path(arguments[0]).expanduser(), arguments[1:]
    groups = {path.name for path in CONF.iterdir() if path.is_dir()} | {"tuned"}
    for key in (override.partition("=")[0] for override in overrides if "=" in override):
        if key.lstrip("+") in groups and key != "experiment":
            raise InputError(f"repeat takes single settings, such as seed=2, and {key} stands for many. Leave it out.")
    ours = yaml.safe_load((CONF / "config.yaml").read_text(encoding="utf-8"))
    hydras = [entry for entry in ours["defaults"] if isinstance(entry, dict) and "hydra/" in next(iter(entry))]
    stored = {key: value for key, value in _stored_config(folder).items() if key not in _OF_THE_OCCASION}
    node = ours | _literal(stored | {"task": {"repeats": str(folder)}}) | {"defaults": ["settings", "_self_", *hydras]}
    if without_credentials(os.environ.get("MLFLOW_TRACKING_URI", "")) == node["mlflow"].get("tracking_uri"):
        node["mlflow"] |= ours["mlflow"]  # the variable has any credentials too
    ConfigStore.instance().store(_STORED, node)
    return [f"{CONFIG_NAME}={_STORED}", *overrides]


def compare_with_original(record: RunRecord, folder: Path) -> None:
    """Say whether a repeat gave the same lists, and which inputs or code have changed since."""
    original = RunRecord.read(folder / RUN)
    ours, theirs = record.parameters, original.parameters
    changed = [key for key, value in ours.items() if theirs.get(key, value) != value]
    if fingerprints := [key for key in changed if is_fingerprint(key) and not key.startswith("metric")]:
        log.warning("Inputs or code have changed since %s ran: %s.", folder, ", ".join(fingerprints))
    if record.test_set and original.test_set not in (None, record.test_set):
        log.warning("The sentences or their references are not those of %s.", folder)
    if record.lists in record.files and (folder / original.lists).exists():
        new, old = ([nbest.texts for nbest in read_lists(run.folder / run.lists)] for run in (record, original))
        same = sum(one == other for one, other in zip(new, old, strict=False))
        log.info("%d of %d lists equal those of %s.", same, len(new), folder)


def _stored_config(folder: Path) -> dict[str, Any]:
    if not (folder / RUN).is_file():
        is_sweep = (folder / SweepRecord.FILE).is_file()
        cure = (
            "It is a sweep's: name one of its jobs' folders." if is_sweep else "Name the output_dir of a finished run."
        )
        raise InputError(f"{folder} has no {RUN}. {cure}")
    record = RunRecord.read(folder / RUN)  # which refuses a later release's
    try:
        config = dict(yaml.safe_load(read_text(folder / CONFIG))) if (folder / CONFIG).exists() else record.config
        # Releases that had no such setting used every test set so.
        return config | {"domain": {"as_published": record.version < 5} | config.get("domain", {})}
    except (yaml.YAMLError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"{folder / CONFIG} cannot be read ({first_line(error)}). Correct it, or delete it."
        ) from error


def _literal(value: Any) -> Any:
    """Stored values are final, and a prompt or a path may hold `${`."""
    if isinstance(value, dict):
        return {key: _literal(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_literal, value))
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value
