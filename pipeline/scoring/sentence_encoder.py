"""The cosine of two texts under a sentence-transformers model."""

from collections.abc import Sequence
from pathlib import Path

import torch

from pipeline.errors import InputError, first_line
from pipeline.hardware.linear import use_fast_products
from pipeline.models.huggingface.library import quietly
from pipeline.scoring.base import Item


class SentenceEncoder:
    """Scores pairs of texts. Each different text is encoded once."""

    def __init__(self, folder: Path, key: str, device: torch.device) -> None:
        from sentence_transformers import SentenceTransformer

        try:
            with quietly():
                self.model = SentenceTransformer(str(folder), device=str(device), local_files_only=True)
        except Exception as error:  # each file format has its own exception
            raise InputError(
                f"{key}: {folder} is no sentence encoder ({first_line(error)}). Name one like LaBSE."
            ) from error
        use_fast_products(self.model.float())  # transformers 5 loads weights in the precision in which they are stored

    def __call__(self, items: Sequence[Item]) -> list[float]:
        """Each pair's cosine."""
        places = {text: place for place, text in enumerate(dict.fromkeys(text for item in items for text in item))}
        vectors = self.model.encode(list(places), normalize_embeddings=True, show_progress_bar=False)
        return [float(vectors[places[one]] @ vectors[places[other]]) for one, other in items]
