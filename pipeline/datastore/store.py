"""What decoding asks of a datastore, under full and subset retrieval alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from torch import Tensor

from pipeline.corpus.texts import Texts
from pipeline.datastore.layout import DESCRIPTION_FILE, FORMAT
from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.retrieval import Retrieval
from pipeline.files import check_format, read_json
from pipeline.settings.inputs import KeyLayer

Finder = Callable[[Tensor, int, Callable[[Tensor], np.ndarray]], Neighbours]
"""The k nearest keys of each of [queries, width]. The last argument tells which sentence each query belongs to."""


class Store(ABC):
    """Training pairs, and a way to find the keys of theirs that are nearest to a query."""

    def __init__(self, folder: Path) -> None:
        self.description = read_json(folder / DESCRIPTION_FILE)
        check_format(self.description["format"], FORMAT, folder)
        self.key: KeyLayer = self.description["key"]
        self.texts = Texts(folder)

    @abstractmethod
    def finder(self, sources: Sequence[str], retrieval: Retrieval) -> Finder:
        """For translating these sentences."""

    def seconds_saved_for(self, job: str) -> float:
        """What this job has been spared so far by the work of others. From now on, the work is this job's."""
        return 0.0

    @abstractmethod
    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        """The number in `texts` of the pair that each key comes from."""
