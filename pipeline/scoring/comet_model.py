"""Running a COMET model."""

import logging
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
import yaml

from pipeline.errors import InputError, first_line, import_extra
from pipeline.files.paths import user_path
from pipeline.hardware.batching import in_batches
from pipeline.models.huggingface.contents import Parts
from pipeline.models.huggingface.hub import cached_folder, huggingface_folder
from pipeline.models.huggingface.library import quietly
from pipeline.scoring.base import Triple

_BATCH_SIZE = 32
_CHECKPOINT, _SETTINGS = "checkpoints/model.ckpt", "hparams.yaml"


class CometModel:
    """A COMET checkpoint on a device."""

    def __init__(self, name: str, key: str, device: torch.device, with_references: bool) -> None:
        with warnings.catch_warnings(action="ignore"):
            comet = import_extra("comet", "comet")
        for library in ("pytorch_lightning", "lightning_fabric", "comet"):
            logging.getLogger(library).setLevel(logging.ERROR)
        path = user_path(name)
        if path.suffix == ".ckpt" and not path.is_file():
            raise InputError(f"{key}={name} does not exist. Name a checkpoint, its model's folder or a hub id.")
        folder = path if path.exists() else _download(comet, name, key)
        checkpoint = path.absolute() if path.is_file() else folder / _CHECKPOINT
        try:
            # Lightning unpickles with weights_only=False in some releases, so the file is vetted first.
            saved = torch.load(checkpoint, "meta", weights_only=True)
            stored, encoder = saved["state_dict"], saved["hyper_parameters"]["pretrained_model"]
            encoder_folder = huggingface_folder(encoder, "pretrained_model", wanted=Parts(weights=False))
            self.model = _load(comet, checkpoint, encoder_folder)
        except InputError as error:
            raise InputError(f"{key}={name} needs its encoder's tokeniser: {error}") from error
        except Exception as error:  # COMET raises bare Exception
            raise InputError(
                f"cannot load {key}={name} ({first_line(error)}). "
                "Give a reachable hub id, or a folder with hparams.yaml and checkpoints/model.ckpt."
            ) from error
        # COMET leaves at random whatever a checkpoint lacks. No score depends on an encoder's pooler.
        if lacking := [
            parameter
            for parameter, _ in self.model.named_parameters()
            if parameter not in stored and ".pooler." not in parameter
        ]:
            raise InputError(f"{key}={name} lacks the weight {lacking[0]}. Download it again.")
        if not with_references and self.model.requires_references():
            raise InputError(f"{key}={name} needs references. Name a reference-free model.")
        self.model.to(device)
        self.device = device
        self.embeds_separately = type(self.model) is comet.models.RegressionMetric

    def __call__(self, triples: Sequence[Triple]) -> list[float]:
        """COMET's own `predict` starts a Lightning trainer, which takes a SLURM job for distributed training."""
        items = [[text for text in triple if text is not None] for triple in triples]
        score = self._score_from_embeddings(items) if self.embeds_separately else self._score_jointly
        return [value for batch in in_batches(items, _BATCH_SIZE, score) for value in batch]

    def _score_jointly(self, items: Sequence[Sequence[str]]) -> list[float]:
        samples = [dict(zip(("src", "mt", "ref"), item, strict=False)) for item in items]
        return self.model.predict_step(self._on_device(self.model.prepare_for_inference(samples))).scores.tolist()

    def _score_from_embeddings(self, items: Sequence[Sequence[str]]) -> Callable[..., list[float]]:
        """Each text is encoded once: N + 1 of them for a list under MBR, where its N² triples hold 3 N²."""

        def embed(texts: Sequence[str]) -> torch.Tensor:
            inputs = self._on_device(self.model.encoder.prepare_sample(list(texts)))
            return self.model.get_sentence_embedding(inputs["input_ids"], inputs["attention_mask"])

        texts = sorted(dict.fromkeys(text for item in items for text in item), key=len)
        embeddings = dict(zip(texts, torch.cat(list(in_batches(texts, _BATCH_SIZE, embed))), strict=True))

        def score(batch: Sequence[Sequence[str]]) -> list[float]:
            columns = (torch.stack([embeddings[text] for text in column]) for column in zip(*batch, strict=True))
            return self.model.estimate(*columns).score.tolist()

        return score

    def _on_device(self, inputs: Any) -> Any:
        return self.model.transfer_batch_to_device(inputs, self.device, 0)


def _load(comet: Any, checkpoint: Path, encoder: Path) -> Any:
    """As `comet.load_from_checkpoint`, with the encoder as a folder. By its name, transformers would ask the hub."""
    settings = yaml.safe_load((checkpoint.parents[1] / _SETTINGS).read_bytes())
    options = {"pretrained_model": str(encoder), "load_pretrained_weights": False}
    if settings.get("layer_transformation") == "sparsemax_patch":  # COMET's mark of a model that really used softmax
        options["layer_transformation"] = "softmax"
    kind = comet.models.str2model[settings["class_identifier"]]
    with warnings.catch_warnings(action="ignore"), quietly():
        return kind.load_from_checkpoint(checkpoint, map_location="cpu", strict=False, **options).eval()


def _download(comet: Any, name: str, key: str) -> Path:
    if (folder := cached_folder(name, _CHECKPOINT)) and (folder / _SETTINGS).exists():
        return folder
    try:
        return Path(comet.download_model(name)).parents[1]
    except Exception as error:  # it calls every failure an unsupported model, so its message would mislead
        raise InputError(
            f"{key}={name} is not a folder and could not be fetched from the Hugging Face hub. "
            "Check the name and the network. Some COMET models are gated, "
            "the default reference-free one among them: accept the licence on the model's hub page, "
            "then run `hf auth login`."
        ) from error
