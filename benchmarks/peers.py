"""The stacks that a user of a T5 model would otherwise run: CTranslate2, and transformers with a FAISS hook."""

import functools
import itertools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.timing import seconds_of

Texts = list[list[str]]
BEAM = 10
MAX_TOKENS = 200
_TRIAL = 24  # sentences on which a peer's batch size is chosen


def convert(model: Path, folder: Path) -> None:
    from ctranslate2.converters import TransformersConverter

    TransformersConverter(str(model)).convert(str(folder))


def ctranslate2(model: Path, converted: Path, precision: str, prompted: list[str]) -> Callable[[], Texts]:
    """Bare beam search, at the quickest of several batch sizes, with one batch at a time or one for each core."""
    sys.modules["torch"] = sys.modules["transformers"] = None  # type: ignore[assignment]  # they would count as its memory
    import ctranslate2
    import sentencepiece

    pieces, cores = sentencepiece.SentencePieceProcessor(str(model / "spiece.model")), len(os.sched_getaffinity(0))

    def prepared(size: int, workers: int) -> Callable[..., Texts]:
        threads = {"inter_threads": workers, "intra_threads": cores // workers}
        translator = ctranslate2.Translator(str(converted), compute_type=precision, **threads)
        translator.translate_batch([["</s>"]], max_decoding_length=2)
        search = {"beam_size": BEAM, "num_hypotheses": BEAM, "max_decoding_length": MAX_TOKENS, "max_batch_size": size}

        def run(count: int | None = None) -> Texts:
            sources = [[*pieces.encode(text, out_type=str), "</s>"] for text in prompted[:count]]
            return [
                list(map(pieces.decode, result.hypotheses)) for result in translator.translate_batch(sources, **search)
            ]

        return run

    settings = itertools.product((2, 6, 12), {1, cores})
    times = {setting: seconds_of(functools.partial(prepared(*setting), _TRIAL)) for setting in settings}
    print(f"CTranslate2's seconds by batch size and batches at once: {times}", file=sys.stderr)
    return prepared(*min(times, key=times.__getitem__))


def ctranslate2_generator(
    converted: Path, prompts: Texts, static: int, barred: list[str], beam: int, tokens: int
) -> Callable[[], list[list[list[int]]]]:
    """Beam search for exactly so many tokens, at the quickest batch size. The first `static` tokens are cached."""
    sys.modules["torch"] = sys.modules["transformers"] = None  # type: ignore[assignment]
    import ctranslate2

    # A batch for each core, since one batch on all of them takes half as long again, or more.
    threads = {"inter_threads": len(os.sched_getaffinity(0)), "intra_threads": 1}
    generator = ctranslate2.Generator(str(converted), compute_type="float32", **threads)

    def prepared(size: int) -> Callable[[], list[list[list[int]]]]:
        search = {"beam_size": beam, "num_hypotheses": beam, "max_batch_size": size, "include_prompt_in_result": False}
        search |= {"static_prompt": prompts[0][:static] or None, "suppress_sequences": [[token] for token in barred]}  # type: ignore[dict-item]
        rests = [prompt[static:] for prompt in prompts]
        generator.generate_batch(rests[:1], **search, max_length=2)
        lengths = {"min_length": tokens, "max_length": tokens}
        return lambda: [result.sequences_ids for result in generator.generate_batch(rests, **search, **lengths)]

    times = {size: seconds_of(prepared(size)) for size in (2, 4, 8)}
    print(f"CTranslate2's seconds by batch size: {times}", file=sys.stderr)
    return prepared(min(times, key=times.__getitem__))


def transformers_with_faiss(model: Path, store: Path, knn: Any, prompted: list[str]) -> Callable[[], Texts]:
    """`generate` with a hook that takes the queries and a processor that mixes the votes in."""
    import torch
    import transformers

    from benchmarks.baseline import open_index
    from pipeline.corpus.encoded import EncodedCorpus
    from pipeline.datastore.layout import INDEX_FILE

    network = transformers.AutoModelForSeq2SeqLM.from_pretrained(model).eval()
    tokenizer, index = transformers.AutoTokenizer.from_pretrained(model), open_index(store / INDEX_FILE)
    values, queries = EncodedCorpus(store).values().astype("int64"), list[torch.Tensor]()
    key_layer = network.decoder.block[-1].layer[-1].DenseReluDense
    key_layer.register_forward_pre_hook(lambda layer, inputs: queries.append(inputs[0][:, -1]))

    def mix(prefixes: torch.Tensor, log_probs: torch.Tensor) -> torch.Tensor:
        distances, ids = index.search(queries.pop().contiguous().numpy(), knn.k)
        votes = (torch.from_numpy(distances) / -knn.temperature).softmax(1)
        p_knn = torch.zeros_like(log_probs).scatter_add_(1, torch.from_numpy(values[ids]), votes)
        return (knn.weight * p_knn + (1 - knn.weight) * log_probs.exp()).log()

    def run(texts: list[str] = prompted, size: int = 8) -> Texts:
        found: dict[str, list[str]] = {}
        ordered = sorted(texts, key=len)
        for batch in (ordered[start : start + size] for start in range(0, len(ordered), size)):
            search = {"num_beams": BEAM, "num_return_sequences": BEAM, "early_stopping": True}
            inputs = tokenizer(batch, padding=True, return_tensors="pt")
            tokens = network.generate(**inputs, **search, max_new_tokens=MAX_TOKENS, logits_processor=[mix])
            decoded = tokenizer.batch_decode(tokens, skip_special_tokens=True, clean_up_tokenization_spaces=False)
            found |= {text: decoded[BEAM * n : BEAM * (n + 1)] for n, text in enumerate(batch)}
        return [found[text] for text in texts]

    run(prompted[:1])
    return run
