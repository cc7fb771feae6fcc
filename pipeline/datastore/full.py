"""A finished datastore, opened for retrieval."""

from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from pipeline.corpus.encoded import EncodedCorpus
from pipeline.corpus.texts import Texts
from pipeline.datastore.indexes.auto import Auto
from pipeline.datastore.indexes.base import Index
from pipeline.datastore.layout import DESCRIPTION_FILE, FORMAT, Layout
from pipeline.datastore.neighbours import Neighbours
from pipeline.files import check_format, read_json
from pipeline.settings.inputs import KeyLayer


class Datastore:
    """An index of keys, the token that follows each, and the training pairs that they come from."""

    def __init__(self, folder: Path, device: torch.device, index: Index | None = None) -> None:
        description = read_json(folder / DESCRIPTION_FILE)
        check_format(description["format"], FORMAT, folder)
        self.layout = Layout(**description["layout"])
        self.key: KeyLayer = description["key"]
        self.corpus = EncodedCorpus(folder)
        self.texts = Texts(folder)
        self.values = self.corpus.values()
        self.lookup = (index or Auto()).resolved(self.layout).open(folder, self.layout, device)

    def retrieve(self, queries: Tensor, k: int) -> Neighbours:
        """The k nearest entries of each of [queries, width]."""
        distances, ids = map(torch.as_tensor, self.lookup(queries, k))
        ids = F.pad(ids.long(), (0, k - ids.shape[1]), value=-1)
        distances = F.pad(distances.float(), (0, k - distances.shape[1])).masked_fill_(ids < 0, torch.inf)
        tokens = torch.from_numpy(self.values[ids.cpu().numpy()].astype(np.int64))
        return Neighbours(*(field.to(queries.device) for field in (distances, tokens, ids)))
