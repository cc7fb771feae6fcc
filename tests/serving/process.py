"""`pknn serve` as a process on loopback."""

import contextlib
import subprocess
from typing import NamedTuple

import requests

from tests.support import start


class Server(NamedTuple):
    url: str
    process: subprocess.Popen
    secret: str

    @property
    def page(self):
        return f"{self.url}#token={self.secret}"

    def ask(self, route, **fields):
        """As the page does."""
        return requests.post(f"{self.url}api/{route}", json=fields | {"api_key": self.secret})


@contextlib.contextmanager
def serving(*arguments, **options):
    with start("serve", *arguments, "serve.port=0", **options) as process:
        try:
            line = process.stdout.readline()
            assert line, process.stderr.read()
            url, _, secret = line.split()[-1].partition("#token=")
            yield Server(url, process, secret)
        finally:
            process.kill()
