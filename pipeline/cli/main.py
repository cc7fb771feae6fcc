"""The entry point: `python run.py` and `pknn`."""

import os
import sys

import hydra

from pipeline.cli import commands
from pipeline.cli.arguments import for_hydra, for_serve
from pipeline.cli.config import CONFIG_ERRORS, config_message, resolving
from pipeline.cli.job import run_job
from pipeline.cli.repeat import as_repeat, for_repeat
from pipeline.cli.streams import harden_stdout, log_to_stderr
from pipeline.credentials import through_environment, without_credentials
from pipeline.errors import InputError
from pipeline.files.paths import CONF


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
        sys.argv[1:] = map(through_environment, for_hydra(arguments))
        with resolving():
            hydra.main(str(CONF), "config", version_base="1.3")(run_job)()
    except InputError as error:
        sys.exit(f"error: {error}")
    except CONFIG_ERRORS as error:
        sys.exit(f"error: {without_credentials(config_message(error))}")
    except OSError as error:
        if not error.filename:
            raise
        sys.exit(f"error: cannot use {error.filename}: {error.strerror}. Check the path and its permissions.")
    except KeyboardInterrupt:
        print("\nInterrupted. The same command continues from the last finished chunk.", file=sys.stderr)
        sys.exit(130)
