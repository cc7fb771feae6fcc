"""The entry point: `python run.py` and `pknn`."""

import os
import re
import sys

import hydra
import yaml
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from pipeline.cli import commands
from pipeline.cli.arguments import for_hydra, for_serve
from pipeline.cli.job import run_job
from pipeline.cli.repeat import as_repeat, for_repeat
from pipeline.cli.showing import with_resolved_values
from pipeline.cli.streams import harden_stdout, log_to_stderr
from pipeline.errors import InputError
from pipeline.files.paths import CONF
from pipeline.settings.base import unknown_key
from pipeline.stages.settings import Settings


def main() -> None:
    """Run the command in `sys.argv`. A mistake in it ends with one message and a non-zero exit."""
    log_to_stderr()
    harden_stdout()
    arguments = sys.argv[1:]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that exceptions arrive here
    try:
        if arguments and arguments[0] in commands.NAMES:
            sys.exit(commands.run_command(arguments))
        if arguments[:1] == ["doctor"]:
            arguments[0] = "stage=doctor"
        if arguments[:1] == ["serve"]:
            arguments = for_serve(arguments[1:])
        if (arguments := as_repeat(arguments))[:1] == ["repeat"]:
            arguments = for_repeat(arguments[1:])
        sys.argv[1:] = with_resolved_values(for_hydra(arguments))
        hydra.main(str(CONF), "config", version_base="1.3")(run_job)()
    except InputError as error:
        sys.exit(f"error: {error}")
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        sys.exit(f"error: {_config_message(error)}")
    except KeyboardInterrupt:
        print("\nInterrupted. The same command continues from the last finished chunk.", file=sys.stderr)
        sys.exit(130)


def _config_message(error: Exception) -> str:
    message = str(error).split("\nConfig search path:")[0].strip()
    if override := re.match(r"Could not override '([^']+)'", message):
        key = override[1]
        if (CONF / key).is_dir():
            return f"{key} is added with a plus sign: +{key}=NAME."
        return str(unknown_key(key, (entry.key for entry in Settings.declared())))
    if option := re.search(r"Could not find '(.+)/([^/']+)'", message):
        names = sorted(path.stem for path in (CONF / option[1]).glob("*.yaml"))
        if names:
            return f"there is no {option[1]}={option[2]}. Choose from: {', '.join(names)}. Or add --config-dir."
    if message.startswith("Ambiguous value"):
        return f"{message.splitlines()[0]}. Add -m to sweep over the values."
    if "override_grammar" in message or "See https://hydra.cc" in message:
        return f"cannot parse an argument ({message.splitlines()[0]}). Write key=value."
    return message
