"""A judge of your own: pknn --config-dir examples method=recommended judge=shared_names"""

from collections.abc import Callable, Sequence

from pipeline import Context, Judge


class SharedNames(Judge):
    """The share of the source's capitalised words, after its first, that the candidate has too. It suits English."""

    def load(self, context: Context) -> Callable[[Sequence[tuple[str, str]]], list[float]]:
        # A judge with a model would load it here, onto context.device.
        return lambda pairs: [_share(source, candidate) for source, candidate in pairs]


def _share(source: str, candidate: str) -> float:
    names = [word.strip(".,;:!?") for word in source.split()[1:] if word[0].isupper()]
    return sum(name in candidate for name in names) / len(names) if names else 1.0
