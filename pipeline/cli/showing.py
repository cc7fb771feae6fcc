"""Making `--cfg job` show the config that a run would use."""

import argparse
import contextlib
import json
import sys
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from pipeline.cli.arguments import quote
from pipeline.cli.config import changes_by_resolving
from pipeline.files.paths import CONF


def with_resolved_values(arguments: list[str]) -> list[str]:
    """The arguments for Hydra. With `--cfg`, tuned values and the like are added, since Hydra prints before a job."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--cfg", "-c", nargs="?")
    parser.add_argument("--package", "-p", nargs="?")
    parser.add_argument("--resolve", action="store_true")
    for part in ("dir", "name", "path"):
        parser.add_argument(f"--config-{part}", f"-c{part[0]}")
    known, overrides = parser.parse_known_args(arguments)
    if known.cfg not in ("job", "all") or any(override.startswith("-") for override in overrides):
        return arguments
    flags = [
        f"--{name.replace('_', '-')}={value}" for name, value in vars(known).items() if value and name != "resolve"
    ]
    changes: dict[str, Any] = {}

    def note_changes(config: DictConfig) -> None:
        with contextlib.suppress(OmegaConfBaseException):  # which an unresolved config may hold
            changes.update(changes_by_resolving(config, HydraConfig.get()))  # type: ignore[arg-type]

    sys.argv[1:] = [*(flag for flag in flags if flag.startswith("--config")), *overrides, "hydra.mode=RUN"]
    hydra.main(str(CONF), "config", version_base="1.3")(note_changes)()
    added = [f"++{key}={_as_override(value)}" for key, value in changes.items()]
    return [*flags, *["--resolve"] * known.resolve, *overrides, *added]


def _as_override(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_override, value))}]"
    return quote(value) if isinstance(value, str) else json.dumps(value)
