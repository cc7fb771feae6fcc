"""The hub's cache: what is whole needs no hub, and what is not is completed."""

import shutil
from pathlib import Path

import huggingface_hub.constants
import pytest

from pipeline.errors import InputError
from pipeline.models.huggingface.contents import Parts
from pipeline.models.huggingface.hub import huggingface_folder
from tests.standins import huggingface_model, in_hubs_cache
from tests.support import fetch_from_hub, hub_model, write_lines

MINI_LM = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"


@pytest.fixture
def snapshot(monkeypatch):
    """The folder of the hub's model lab/opus in an empty cache."""
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(Path("hub").resolve()))
    return in_hubs_cache("opus")


def test_a_hub_id_is_found_in_the_hubs_cache(snapshot):
    with pytest.raises(InputError, match="could not be fetched"):
        huggingface_folder("lab/opus", "model.path")
    huggingface_model("marian", snapshot)
    assert huggingface_folder("lab/opus", "model.path") == snapshot


def test_a_half_downloaded_model_is_not_taken_for_a_whole_one(snapshot):
    network, tokenizer = huggingface_model("marian", Path("saved"))
    network.save_pretrained(snapshot, max_shard_size="60KB")
    with pytest.raises(InputError, match="cached without its tokeniser, which could not be fetched"):
        huggingface_folder("lab/opus", "model.path")
    tokenizer.save_pretrained(snapshot)
    assert huggingface_folder("lab/opus", "model.path") == snapshot
    (second,) = snapshot.glob("model-00002-*")
    second.unlink()
    with pytest.raises(InputError, match="cached without its weights, which could not be fetched"):
        huggingface_folder("lab/opus", "model.path")
    with pytest.raises(InputError, match=f"lacks {second.name}"):
        huggingface_folder(str(snapshot), "model.path")


def test_a_copy_that_may_be_whole_serves_offline_with_a_warning(snapshot, caplog):
    for name in ("config.json", "model.safetensors", "tokenizer_config.json"):  # as ByT5 has no vocabulary
        write_lines(snapshot / name, ["{}"])
    assert huggingface_folder("lab/opus", "model.path") == snapshot and "seems to lack its tokeniser" in caplog.text
    (snapshot / "vocab.txt").touch()
    write_lines(snapshot / "modules.json", ['[{"path": "1_Pooling", "type": "sentence_transformers.models.Pooling"}]'])
    with pytest.raises(InputError, match="cached without its pooling"):
        huggingface_folder("lab/opus", "judge.path", wanted=Parts(modules=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kept", "modules"),
    [("google-t5/t5-small", (), False), (MINI_LM, ("tokenizer.json", "sentencepiece.bpe.model"), True)],
)
def test_only_what_another_program_left_out_is_fetched(name, kept, modules):
    whole = hub_model(name)
    partial = Path("hub", *whole.parts[-3:]).resolve()
    shutil.copytree(whole.parents[1] / "refs", partial.parents[1] / "refs")
    partial.mkdir(parents=True)
    for file in ("config.json", "model.safetensors", *kept):
        (partial / file).symlink_to(whole / file)
    assert fetch_from_hub(name, {"HF_HUB_CACHE": str(Path("hub").resolve())}, modules=modules) == partial
    assert {path.relative_to(partial) for path in partial.rglob("*")} == {
        p.relative_to(whole) for p in whole.rglob("*")
    }
    assert (partial / "model.safetensors").readlink() == whole / "model.safetensors"
