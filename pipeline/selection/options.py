"""A method's part that decides which candidates of a pool make the list."""

from pipeline.selection.base import Selector
from pipeline.selection.filter import Filter
from pipeline.selection.mmr import MaximalMarginalRelevance
from pipeline.settings.base import Section, part


class Selection(Section):
    """What is kept of a search's output. The roles of its fields are those of `Decoding`'s."""

    select: Selector = part(MaximalMarginalRelevance(), diversifies=True)
    filter: Filter = part(Filter(), diversifies=True)
