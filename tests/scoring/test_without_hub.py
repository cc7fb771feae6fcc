"""A run on a node that has every model, and no network."""

import shutil
from pathlib import Path

import pytest
import transformers

from tests.standins import in_hubs_cache, small_comet, tiny_model
from tests.support import DEMO_MLM, file_server, finish, hub_model, metrics_in, plone_pairs, start, texts_in

pytestmark = pytest.mark.slow


def test_no_request_goes_to_the_hub_for_what_is_cached(small):
    # transformers asks the hub about any tokeniser of over 100,000 pieces, so this is XLM-RoBERTa's real one.
    encoder = shutil.copytree(hub_model("FacebookAI/xlm-roberta-base", weights=False), in_hubs_cache("xlmr"))
    sizes = {"hidden_size": 8, "intermediate_size": 8, "num_hidden_layers": 2, "num_attention_heads": 2}
    transformers.AutoConfig.from_pretrained(encoder, **sizes).save_pretrained(encoder)
    Path("lab").mkdir()
    Path("lab/xlmr").symlink_to(encoder)  # while the checkpoint is made, which stores this name
    options = {"encoder_model": "XLM-RoBERTa", "pretrained_model": "lab/xlmr", "load_pretrained_weights": False}
    predict = small_comet(in_hubs_cache("comet"), "RegressionMetric", **options)
    shutil.rmtree("lab")
    tiny_model("t5", in_hubs_cache("t5"))
    shutil.copytree(DEMO_MLM, in_hubs_cache("bert"))

    models = ("model=hf", "model.path=lab/t5", "metrics.comet_model=lab/comet", "metrics.pll_model=lab/bert")
    models += ("metrics.bertscore_model=lab/bert", "metrics.bertscore_layer=1", "metrics.bertscore_rescale=false")
    run = ("method=baseline", "domain.train=null", "domain.max_test=1", "metrics=full", "output_dir=out")
    with file_server({}) as (url, requests):
        online = {"HF_HUB_OFFLINE": "0", "HF_ENDPOINT": url, "HF_HUB_CACHE": str(Path("hub").resolve())}
        finished = finish(
            start(*(given for given in small if given != "metrics=surface"), *models, *run, environment=online)
        )
    assert requests == []
    finished.ok()
    (source, reference), *_ = plone_pairs("test", 8)
    (expected,) = predict([{"src": source, "mt": texts_in("out")[0][0], "ref": reference}])
    assert metrics_in("out")["comet_at_1"] == pytest.approx(expected, abs=1e-5)
