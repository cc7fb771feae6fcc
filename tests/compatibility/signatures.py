"""What every release asks of today's public functions."""

import inspect
import operator

import pipeline


def assert_arguments_remain(arguments):
    """Each released function keeps its arguments in their order, and any new one has a default."""
    for name, then in arguments.items():
        now = inspect.signature(operator.attrgetter(name)(pipeline)).parameters
        assert list(now)[: len(then)] == then, name
        assert all(added.default is not added.empty for added in list(now.values())[len(then) :]), name
