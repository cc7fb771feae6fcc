import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from pipeline.errors import InputError
from pipeline.hardware.linear import cpu_is_quick_in
from pipeline.models.fairseq.checkpoint import read_checkpoint
from pipeline.models.folder import find_model
from pipeline.models.loading import load_model
from pipeline.settings.inputs import ModelSettings
from tests.standins import random_fairseq_model, wmt19_release
from tests.support import DEMO_MODEL, write_lines

SOURCES = [[5, 9, 7, 11, 2], [8, 2]]
TARGETS = [[6, 4, 2], [12, 7, 7, 10, 2]]


def load(folder, languages=("de", "en"), **options):
    settings = ModelSettings(path=str(folder), **options)
    return load_model(find_model(settings, languages), settings, languages, torch.device("cpu"))


def saved(folder, separate=False, layout="args", **options):
    sizes = {"de": 20, "en": 28 if separate else 20}
    paths = [write_lines(folder / f"dict.{code}.txt", [f"w{n} 1" for n in range(size)]) for code, size in sizes.items()]
    write_lines(folder / "bpecodes", ["#version: 0.2", "w 1</w>"])
    model, arguments = random_fairseq_model(paths, **options)
    if layout == "args":
        state = {"args": arguments}
    elif layout == "cfg":
        state = {"args": None, "cfg": {"model": arguments, "task": {"_name": "translation"}}}
    else:  # as fairseq-hydra-train nests it, in OmegaConf's own objects
        flat = vars(arguments)
        tree = {key: value for key, value in flat.items() if not key.startswith(("encoder_", "decoder_", "arch"))}
        for stack in ("encoder", "decoder"):
            tree[stack] = {key[8:]: value for key, value in flat.items() if key.startswith(f"{stack}_")}
        state = {"cfg": OmegaConf.create({"model": tree | {"_name": "transformer"}, "task": {"_name": "translation"}})}
    torch.save(state | {"model": model.state_dict()}, folder / "model.pt")
    return model


@torch.no_grad()
def assert_runs_as_fairseq(ours, theirs):
    inputs = []
    theirs.decoder.layers[-1].fc1.register_forward_pre_hook(lambda _, given: inputs.append(given[0][:, 0]))
    outputs = []
    for source, target in zip(SOURCES, TARGETS, strict=True):
        batch = torch.tensor([source]), torch.tensor([len(source)]), torch.tensor([[2, *target[:-1]]])
        outputs.append(theirs.decoder.extract_features(batch[2], theirs.encoder(*batch[:2]))[0][0])
        expected = theirs.get_normalized_probs((theirs.decoder.output_layer(outputs[-1][None]), None), True)[0]
        state, first = ours.start([source], "ffn_input")
        steps = [first, *(state.step(np.array([0]), np.array([token])) for token in target[:-1])]
        torch.testing.assert_close(torch.cat([s.logits for s in steps]).log_softmax(1), expected, atol=2e-4, rtol=0)
        torch.testing.assert_close(torch.cat([s.queries for s in steps]), inputs[-1], atol=2e-4, rtol=0)
    for key, states in (("ffn_input", inputs), ("decoder_output", outputs)):
        torch.testing.assert_close(ours.keys(SOURCES, TARGETS, key), torch.cat(states), atol=2e-4, rtol=0)


@pytest.mark.parametrize(
    "options",
    [
        {"share_all_embeddings": True},
        {"share_decoder_input_output_embed": True, "separate": True, "layout": "cfg"},
        {"encoder_normalize_before": True, "decoder_normalize_before": True, "separate": True, "layout": "hydra"},
        {"decoder_normalize_before": True, "no_decoder_final_norm": True, "decoder_attention_heads": 2},
        {"encoder_learned_pos": True, "decoder_learned_pos": True, "layernorm_embedding": True, "layout": "hydra"},
        {"no_scale_embedding": True, "no_token_positional_embeddings": True, "activation_fn": "gelu"},
        {"activation_fn": "gelu_accurate", "encoder_embed_dim": 32, "encoder_layers": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize("engine", ["native", "fairseq"])
def test_log_probabilities_and_keys_equal_fairseqs(tmp_path, options, engine):
    theirs = saved(tmp_path, **options)
    assert_runs_as_fairseq(load(tmp_path, engine=engine), theirs)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"cross_self_attention": True}, "cross_self_attention"),
        ({"scale_fc": True}, "ffn_layernorm"),
        ({"decoder_output_dim": 32}, "project_out_dim"),
        ({"adaptive_softmax_cutoff": "8,16", "adaptive_softmax_factor": 2}, "adaptive_softmax_cutoff"),
        ({"arch": "transformer_align"}, "transformer_align"),
    ],
)
def test_other_variants_are_refused_by_name_and_run_in_fairseq(tmp_path, options, name):
    theirs = saved(tmp_path, **options)
    with pytest.raises(InputError, match=rf"{name}.*model\.engine=fairseq"):
        load(tmp_path)
    assert_runs_as_fairseq(load(tmp_path, engine="fairseq"), theirs)


@pytest.mark.parametrize("engine", ["native", "fairseq"])
def test_the_2019_layout(tmp_path, engine):
    theirs, _ = wmt19_release(tmp_path)
    assert_runs_as_fairseq(load(tmp_path, engine=engine), theirs)
    with pytest.raises(InputError, match="translates de-en"):
        load(tmp_path, ("en", "de"))


def test_bpe_can_be_limited_to_the_dictionary(tmp_path):
    wmt19_release(tmp_path)
    plain, limited = (load(tmp_path, limit_vocabulary=limit).source for limit in (False, True))
    text = "Berechtigungen aktualisieren Eigenschaften Beschriftung"
    assert plain.unknown in plain.encode(text)
    assert limited.decode(limited.encode(text)) == text


@pytest.mark.parametrize("zipped", [True, False])
def test_a_checkpoints_code_is_not_run(zipped):
    class Trap:
        def __reduce__(self):
            return (exec, ("open('ran', 'w').close()",))

    state = {"args": {"arch": "transformer"}, "model": {"w": torch.ones(2)}, "extra_state": Trap()}
    torch.save(state, "model.pt", _use_new_zipfile_serialization=zipped)
    assert read_checkpoint(Path("model.pt")).tensors["w"].tolist() == [1, 1]
    assert not Path("ran").exists()


def test_faults_in_the_folder_are_named():
    folder = Path(shutil.copytree(DEMO_MODEL, "model"))
    write_lines(folder / "dict.en.txt", ["a 1"])
    with pytest.raises(InputError, match=r"dict\.en\.txt gives 5 types"):
        load(folder)
    (folder / "model.pt").write_bytes((DEMO_MODEL / "model.pt").read_bytes()[:5000])
    with pytest.raises(InputError, match="not a complete fairseq checkpoint"):
        load(folder)
    (folder / "bpecodes").unlink()
    with pytest.raises(InputError, match=r"model\.source_subwords"):
        load(folder)


def test_a_multilingual_task_is_refused(tmp_path):
    saved(tmp_path, task="translation_multi_simple_epoch")
    with pytest.raises(InputError, match="task=translation_multi_simple_epoch"):
        load(tmp_path)


@pytest.mark.parametrize(("precision", "error"), [("bfloat16", 0.03), ("float16", 0.005), ("int8", 0.08)])
def test_lower_precisions_stay_close(model, sources, precision, error):
    exact = model.start(sources, "ffn_input")[1].queries
    rough = load(DEMO_MODEL, precision=precision).start(sources, "ffn_input")[1].queries
    assert (rough - exact).norm() / exact.norm() < error
    assert torch.equal(rough, exact) != cpu_is_quick_in(precision)
