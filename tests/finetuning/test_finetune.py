"""The fine-tuning recipe, on tiny models."""

import importlib.util
import json
import sys
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

from pipeline.cli.config import forget_fairseqs_schema
from pipeline.finetuning.record import TrainingRecord
from pipeline.models.teacher_forcing import mean_log_probs
from tests.simulation import simulated_cards
from tests.standins import huggingface_model, tiny_model
from tests.support import ROOT, load_hf, plone_pairs, write_pairs

pytestmark = pytest.mark.slow

PAIRS = plone_pairs("train", 12)
CHAT = "{% for turn in messages %}<|turn|>{{ turn.content }}</s>{% endfor %}<|turn|>"
QUICK = ("--learning-rate", "0.01", "--warmup", "2", "--validate-every", "4", "--batch-tokens", "400")


@pytest.fixture
def finetune(monkeypatch, pknn):
    """Runs the recipe in this process, and returns its record, or its error."""
    spec = importlib.util.spec_from_file_location("finetune", ROOT / "recipes/finetune.py")
    spec.loader.exec_module(recipe := importlib.util.module_from_spec(spec))
    monkeypatch.setattr("pipeline.finetuning.training.cpu_is_quick_in", lambda precision: False)
    write_pairs(Path("pairs"), PAIRS)
    corpus = ["domain=custom", "domain.source_lang=de", "domain.target_lang=en", "domain.train=pairs"]

    def run(output, *arguments):
        given = [output, "model=hf", "model.path=model", *corpus, "domain.valid=pairs", *QUICK, *arguments]
        monkeypatch.setattr(sys, "argv", ["finetune.py", *given])
        forget_fairseqs_schema()
        try:
            recipe.main()
        except SystemExit as stop:
            return stop.code
        return TrainingRecord.read(Path(output))

    return run


def loss_when_translating(folder, pairs=PAIRS):
    model = load_hf(folder)
    lengths = torch.tensor([len(model.target.encode(target)) for _, target in pairs])
    return -float((torch.tensor(mean_log_probs(model, pairs, 999)) * lengths).sum() / lengths.sum())


@pytest.mark.parametrize(("family", "flags"), [("mt5", ()), ("llama", ("--lora", "4")), ("nllb", ())])
def test_the_written_model_translates_with_the_loss_that_training_reached(finetune, family, flags):
    if family == "nllb":  # whose decoder starts with a language token
        huggingface_model(family, Path("model"))
    else:
        tiny_model(family, "model", chat_template=CHAT if family == "llama" else None)
    record = finetune("tuned", "--epochs", "12", *flags)
    assert record.best.loss < record.losses[0].loss - 0.3
    # Translating gives no probability to special tokens, which lowers the loss a little.
    assert record.best.loss - 0.25 < loss_when_translating("tuned") < record.best.loss + 1e-3
    before, after = (load_file(f"{folder}/model.safetensors") for folder in ("model", "tuned"))
    if flags:
        changed = {name for name in before if not torch.equal(before[name], after[name])}
        assert before.keys() == after.keys() and all(name.endswith("_proj.weight") for name in changed)


def test_a_paused_run_continues_to_the_weights_of_an_unbroken_one(finetune):
    tiny_model("llama", "model")
    whole = finetune("whole", "--epochs", "6")
    paused = finetune("parts", "--epochs", "6", "--minutes", "1e-9")
    assert paused.losses[-1].updates == 1 and not paused.has_ended and load_hf("parts")
    assert "had other --seed" in finetune("parts", "--seed", "2")
    write_pairs(Path("other"), PAIRS[:5])
    assert "had other model and training pairs" in finetune("parts", "domain.train=other")
    assert finetune("parts", "--epochs", "6").losses[-1] == pytest.approx(whole.losses[-1], abs=1e-5)
    torch.testing.assert_close(load_file("parts/model.safetensors"), load_file("whole/model.safetensors"))


def test_training_ends_once_the_validation_loss_rises_and_keeps_the_best_weights(finetune):
    tiny_model("llama", "model")
    unseen = plone_pairs("valid", 8)
    write_pairs(Path("unseen"), unseen)
    record = finetune("tuned", *(flags := ("domain.valid=unseen", "--epochs", "99", "--patience", "2")))
    assert record.has_ended and record.losses[-3] == record.best and not Path("tuned/checkpoints").exists()
    assert record.best.loss - 0.05 < loss_when_translating("tuned", unseen) < record.best.loss
    assert finetune("tuned", *flags) == record
    assert json.loads(Path("tuned/finetuning.json").read_text())["format"] == 1


def test_mistakes_are_refused_before_anything_is_written(finetune):
    tiny_model("llama", "model")
    assert "model is not empty" in finetune("model")
    assert "only Hugging Face models" in finetune("out", "model=demo", "model.path=demo")
    assert "--learning-rate=0" in finetune("out", "--learning-rate", "0")
    assert "Did you mean domain.valid" in finetune("out", "domain.vaild=pairs")
    assert "domain.valid is not set" in finetune("out", "domain.valid=null")
    assert "first argument is the folder" in finetune("domain.test=a/b")
    with simulated_cards(2):
        assert "uses one GPU" in finetune("out")
    assert not Path("out").exists()
