"""Progress bars that stay legible in a batch job's log."""

import logging
import sys
from typing import Any

from tqdm import tqdm


class _Lines:
    """A log cannot be redrawn, so each state of a bar gets a line."""

    def write(self, text: str) -> None:
        if line := text.strip():
            print(line, file=sys.stderr, flush=True)


def progress(description: str, total: int | None, unit: str, **options: Any) -> tqdm:
    """A bar on standard error, which appears only if the work takes a while."""
    interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    if not interactive:
        options |= {"file": _Lines(), "position": 0}
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        leave=False,
        delay=0.5 if interactive else 10,
        mininterval=0.1 if interactive else 10,
        disable=logging.getLogger("pipeline").level > logging.INFO,
        **options,
    )
