"""The places where long work lets other work run. Only the server makes use of them."""

from collections.abc import Callable
from contextvars import ContextVar

switch: ContextVar[Callable[[], None] | None] = ContextVar("switch", default=None)
"""Set by a scheduler, for the work that it runs."""


def give_way() -> None:
    """Other calls on the same model and datastore may run now, and this one may be ended by an exception.

    Call it in each loop whose time grows with a text, where no lock is held and nothing shared is half changed.
    """
    if function := switch.get():
        function()


def takes_turns() -> bool:
    """Whether this work shares its thread with other work, which it cannot do from further threads."""
    return switch.get() is not None
