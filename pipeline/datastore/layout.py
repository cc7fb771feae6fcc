"""A datastore's files and sizes."""

from dataclasses import dataclass

FORMAT = 1
DESCRIPTION_FILE = "datastore.json"
INDEX_FILE = "index.faiss"
LISTS_FILE = "index.ivfdata"
SUBSET = "subset"  # the kind of a datastore that has a text index in place of keys
POINTS_PER_CENTROID = 39  # below this, k-means is unreliable


@dataclass(frozen=True)
class Layout:
    """What an index has decided for a corpus of a given size."""

    kind: str
    keys: int
    width: int
    lists: int = 0
    code_bytes: int = 0
    train_keys: int = 0
    """The size of the sample that it trains on, or 0 if it needs no training."""
    keep_keys: bool = True
    """Whether all raw keys are stored. Otherwise only the training sample is, and the rest are streamed."""

    @property
    def raw_key_bytes(self) -> int:
        """What the extracted keys take on disk."""
        return (self.keys if self.keep_keys else self.train_keys) * self.width * 4

    @property
    def index_bytes(self) -> int:
        """The codes, ids and centroids, or the raw keys if there are no codes."""
        return self.keys * (self.code_bytes + 8 if self.code_bytes else self.width * 4) + self.lists * self.width * 4
