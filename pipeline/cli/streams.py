"""The command's standard output and standard error."""

import io
import logging
import sys
from typing import Any

from pipeline.credentials import without_credentials
from pipeline.errors import InputError


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "warning: " * (record.levelno >= logging.WARNING) + without_credentials(super().format(record))


def log_to_stderr() -> None:
    """Standard output is kept for results."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    logger = logging.getLogger("pipeline")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)


class _StandardOutput(io.FileIO):
    """What nobody reads is discarded. Any other failure is reported once, and not again when Python exits."""

    has_failed = False

    def write(self, data: Any) -> int:
        try:
            return len(data) if self.has_failed else super().write(data)
        except BrokenPipeError:
            return len(data)
        except OSError as error:
            self.has_failed = True
            raise InputError(
                f"cannot write to standard output: {error.strerror}. What it got is incomplete. "
                "Make room and run the command again; finished work is in the cache."
            ) from error


def harden_stdout() -> None:
    """Printing must not stop a command: batch jobs often have an ASCII locale, and `| head` leaves early."""
    stdout = sys.stdout
    if stdout is sys.__stdout__ and stdout is not None:
        stdout.flush()
        file = io.BufferedWriter(_StandardOutput(stdout.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(file, stdout.encoding, line_buffering=True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
