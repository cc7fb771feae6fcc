"""Marian, FSMT, M2M-100 and NLLB models as the native Transformer."""

import re
import threading
from pathlib import Path
from typing import Any

import langcodes
import torch
import transformers
from torch import Tensor

from pipeline.corpus.records import Languages
from pipeline.errors import InputError, first_line
from pipeline.languages import language_code
from pipeline.models.languages import check_languages
from pipeline.models.layers import ACTIVATIONS, StackShape, Weights, sinusoids
from pipeline.models.model import Model, Tokens
from pipeline.models.transformer import Transformer
from pipeline.settings.inputs import ModelSettings

_FAMILIES = ("marian", "fsmt", "m2m_100")  # NLLB is of the last
_ACTIVATION_NAMES = {"swish": "silu", "gelu_new": "gelu_tanh", "gelu_pytorch_tanh": "gelu_tanh"}


_IN_USE = threading.Lock()  # one tokeniser serves both sides, and switches its mode for a target


class HuggingFaceTokenizer:
    """One side of a translation tokeniser."""

    def __init__(
        self, tokenizer: Any, eos: int, leading: tuple[int, ...], reserved: set[int], role: str = "text"
    ) -> None:
        self.role = role
        self.tokenizer = tokenizer
        self.eos = eos
        self.leading = leading
        self.unknown = tokenizer.unk_token_id
        self.reserved = reserved

    def encode(self, text: str) -> list[int]:
        with _IN_USE:
            ids = self.tokenizer(**{self.role: text}, add_special_tokens=False, verbose=False)["input_ids"]
        # "</s>" or a language code in a user's text must not steer the model.
        return [
            *self.leading,
            *(self.unknown if token in self.reserved else token for token in ids),
            self.eos,
        ]

    def decode(self, tokens: Tokens) -> str:
        pieces = self.pieces([token for token in tokens if token not in self.reserved])
        with _IN_USE:
            return self.tokenizer.convert_tokens_to_string(pieces).strip() if pieces else ""

    def pieces(self, tokens: Tokens) -> list[str]:
        return [piece or self.tokenizer.unk_token for piece in self.tokenizer.convert_ids_to_tokens(list(tokens))]


def load_huggingface(folder: Path, settings: ModelSettings, languages: Languages, device: torch.device) -> Model:
    """Read the weights and tokenisers with transformers, and run them on our Transformer."""
    try:
        config = transformers.AutoConfig.from_pretrained(folder, trust_remote_code=False)
        if config.model_type not in _FAMILIES:
            raise InputError(f"{folder} is a {config.model_type} model. Use Marian, FSMT, M2M-100 or NLLB.")
        network, report = transformers.AutoModelForSeq2SeqLM.from_pretrained(folder, output_loading_info=True)
        # Converting a tokeniser to a fast one needs a protobuf that COMET rules out.
        fast = (folder / "tokenizer.json").exists()
        source = transformers.AutoTokenizer.from_pretrained(folder, trust_remote_code=False, use_fast=fast)
        target = _mirrored(folder, source) if config.model_type == "fsmt" else source
    except InputError:
        raise
    except Exception as error:  # each file format has its own exception
        raise InputError(f"cannot load {folder}: {first_line(error)}. Check that the download is complete.") from error
    _complete_weights(folder, network, set(report["missing_keys"]))
    if config.model_type != "m2m_100":  # which has a token for each of its languages
        stated = getattr(config, "langs", None) or (source.source_lang, source.target_lang)
        check_languages(folder, stated, languages, settings)

    leading, following = _language_tokens(config, source, settings, languages)
    eos = config.eos_token_id
    reserved = (set(source.all_special_ids) | _all_language_ids(source) | {eos}) - {source.unk_token_id}
    if config.model_type == "m2m_100":  # its embedding is padded beyond the tokeniser's vocabulary
        reserved |= set(range(len(source), config.vocab_size))
    return Model(
        engine=_native_engine(network, settings, device),
        source=HuggingFaceTokenizer(source, eos, leading, reserved),
        target=HuggingFaceTokenizer(
            target, eos, (), reserved, "text_target" if config.model_type == "marian" else "text"
        ),
        eos=eos,
        prefix=(config.decoder_start_token_id, *following),
        banned=tuple(sorted((reserved | {config.pad_token_id}) - {eos})),
    )


def _complete_weights(folder: Path, network: Any, missing: set[str]) -> None:
    """transformers fills what a file lacks with random numbers."""
    twins = {"model.decoder.embed_tokens.weight", "model.decoder.output_projection.weight"}
    if network.config.model_type == "fsmt" and len(twins & missing) == 1:
        # transformers 4 ties these two and saves one; transformers 5 does not tie them again.
        (absent,), (stored,) = twins & missing, twins - missing
        network.get_parameter(absent).data = network.get_parameter(stored).data
        missing = missing - twins
    if lacking := sorted(name for name in missing if name.endswith((".weight", ".bias")) and "positions" not in name):
        raise InputError(f"{folder} lacks the weight {lacking[0]}. Check that the download is complete.")


def _mirrored(folder: Path, source: Any) -> Any:
    """FSMT's tokeniser encodes only the source language, so the target side needs one of its own."""
    vocabulary = str(folder / "vocab-tgt.json")
    return transformers.FSMTTokenizer(
        langs=[source.tgt_lang] * 2,
        src_vocab_file=vocabulary,
        tgt_vocab_file=vocabulary,
        merges_file=str(folder / "merges.txt"),
        do_lower_case=source.do_lower_case,
    )


def _nllb_code(spelling: str) -> str:
    """Such as `deu_Latn` for German, and `zho_Hant` for `zh-TW`."""
    if re.fullmatch("[a-z]{3}_[A-Z][a-z]{3}", spelling):
        return spelling
    try:
        language = langcodes.Language.get(spelling if langcodes.tag_is_valid(spelling) else language_code(spelling))
        return f"{language.to_alpha3()}_{language.maximize().script}"
    except (LookupError, ValueError):
        return spelling


def _all_language_ids(tokenizer: Any) -> set[int]:
    return set(getattr(tokenizer, "lang_token_to_id", {}).values())


def _language_tokens(
    config: Any, tokenizer: Any, settings: ModelSettings, languages: Languages
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The tokens that open the source, and those that follow the decoder's start symbol."""

    def token_id(key: str, *spellings: str | None) -> int:
        chosen = [getattr(settings, key)] if getattr(settings, key) else filter(None, spellings)
        for token in map(tokenizer.convert_tokens_to_ids, chosen):
            if token != tokenizer.unk_token_id:
                return token
        raise InputError(f"the model has no language token for {'-'.join(languages)}. Set model.{key} to one it has.")

    if config.model_type == "m2m_100":
        source, target = (
            token_id(key, f"__{language_code(code)}__", _nllb_code(code))
            for key, code in zip(("source_token", "target_token"), languages, strict=True)
        )
        return (source,), (target,)
    if config.model_type == "marian" and len(tokenizer.supported_language_codes) > 1:
        code = languages[1]
        return (
            token_id("target_token", *(f">>{each}<<" for each in (code, language_code(code), _nllb_code(code)[:3]))),
        ), ()
    return (), ()


def _native_engine(network: Any, settings: ModelSettings, device: torch.device) -> Transformer:
    config = network.config
    activation = _ACTIVATION_NAMES.get(config.activation_function, config.activation_function)
    if activation not in ACTIVATIONS:
        raise InputError(f"{settings.path}: activation_function={activation} is not implemented.")
    tensors: dict[str, Tensor] = {}
    for stack in ("encoder", "decoder"):
        module = getattr(network.model, stack)
        tensors |= {f"{stack}.{name}": tensor for name, tensor in module.state_dict().items()}
        table = tensors.pop(f"{stack}.embed_positions.weight", None)
        if config.model_type != "marian":  # the others are fairseq's models
            table = sinusoids(config.pad_token_id + 1, config.max_position_embeddings, config.d_model)
        tensors[f"{stack}.positions"] = table  # type: ignore[assignment]
    if config.model_type != "fsmt":
        tensors["decoder.output_projection.weight"] = network.lm_head.weight
    if config.model_type == "marian":
        tensors["decoder.output_projection.bias"] = network.final_logits_bias[0]
    encoder, decoder = (
        StackShape(heads, config.model_type == "m2m_100", activation, config.scale_embedding)
        for heads in (config.encoder_attention_heads, config.decoder_attention_heads)
    )
    return Transformer(Weights(tensors, device, settings.precision), encoder, decoder)
