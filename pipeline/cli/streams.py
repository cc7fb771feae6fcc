"""The command's standard output and standard error."""

import io
import logging
import sys
from typing import Any


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + super().format(record)


def log_to_stderr() -> None:
    """Standard output is kept for results."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    logger = logging.getLogger("pipeline")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)


class _DiscardsUnread(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def harden_stdout() -> None:
    """Printing must not stop a command: batch jobs often have an ASCII locale, and `| head` leaves early."""
    stdout = sys.stdout
    if stdout is sys.__stdout__ and stdout is not None:
        stdout.flush()
        file = io.BufferedWriter(_DiscardsUnread(stdout.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(file, stdout.encoding, line_buffering=True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
