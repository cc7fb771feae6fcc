"""`pknn serve` as a process on loopback."""

import contextlib
import subprocess
from typing import NamedTuple

from tests.support import start


class Server(NamedTuple):
    url: str
    process: subprocess.Popen


@contextlib.contextmanager
def serving(*arguments, **options):
    with start("serve", *arguments, "serve.port=0", **options) as process:
        try:
            line = process.stdout.readline()
            assert line, process.stderr.read()
            yield Server(line.split()[-1].partition("#")[0], process)
        finally:
            process.kill()
