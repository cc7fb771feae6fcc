"""COMET and BERTScore, through their own libraries."""

import contextlib
import io
import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

import torch

from pipeline.errors import InputError, first_line, import_extra
from pipeline.files import user_path
from pipeline.settings.run import Metrics


class Comet:
    def __init__(self, name: str, key: str, device: torch.device, with_references: bool) -> None:
        with warnings.catch_warnings(action="ignore"):
            comet = import_extra("comet", "comet")
        for library in ("pytorch_lightning", "lightning_fabric", "comet"):
            logging.getLogger(library).setLevel(logging.ERROR)
        path = user_path(name)
        try:
            checkpoint = path / "checkpoints" / "model.ckpt" if path.is_dir() else Path(comet.download_model(name))
            # Lightning unpickles with weights_only=False in some releases, so the file is vetted first.
            torch.load(checkpoint, "meta", weights_only=True)
            with warnings.catch_warnings(action="ignore"):
                self.model = comet.load_from_checkpoint(str(checkpoint))
        except Exception as error:  # COMET raises bare Exception
            raise InputError(
                f"cannot load {key}={name} ({first_line(error)}). "
                "Give a reachable hub id, or a folder with hparams.yaml and checkpoints/model.ckpt."
            ) from error
        if not with_references and self.model.requires_references():
            raise InputError(f"{key}={name} needs references. Name a reference-free model.")
        self.device = device

    def __call__(self, items: Sequence[Sequence[str]]) -> list[float]:
        """Items are (source, candidate) or (source, candidate, reference)."""
        samples = [dict(zip(("src", "mt", "ref"), item, strict=False)) for item in items]
        on_gpu = self.device.type == "cuda"
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            prediction = self.model.predict(
                samples,
                batch_size=32,
                gpus=int(on_gpu),
                devices=[self.device.index or 0] if on_gpu else None,
                progress_bar=False,
                num_workers=0,
            )
        return list(prediction.scores)


class BertScore:
    """F1, with idf weights from the references."""

    def __init__(self, settings: Metrics, language: str, device: torch.device) -> None:
        bert_score = import_extra("bert_score", "bertscore")
        name, baseline = settings.bertscore_model, settings.bertscore_baseline
        try:
            self.scorer = bert_score.BERTScorer(
                model_type=str(user_path(name)),
                num_layers=settings.bertscore_layer,
                idf=True,
                lang=language,
                device=str(device),
                nthreads=0,
                rescale_with_baseline=settings.bertscore_rescale,
                baseline_path=baseline and str(baseline),
            )
        except Exception as error:  # assertions among them
            raise InputError(
                f"cannot load layer {settings.bertscore_layer} of metrics.bertscore_model={name} "
                f"({first_line(error)}). Give a reachable hub id or a folder, and set metrics.bertscore_layer."
            ) from error
        if settings.bertscore_rescale and not Path(self.scorer.baseline_path).is_file():
            raise InputError(
                f"bert-score has no rescaling baseline for {name} in {language}. "
                "Set metrics.bertscore_baseline=FILE, or metrics.bertscore_rescale=false."
            )

    def weigh_by(self, references: Sequence[str]) -> None:
        with warnings.catch_warnings(action="ignore"):
            self.scorer.compute_idf(list(references))

    def __call__(self, items: Sequence[Sequence[str]]) -> list[float]:
        """Items are (candidate, reference)."""
        candidates, references = zip(*items, strict=True)
        return self.scorer.score(list(candidates), list(references))[2].tolist()
