"""Finding a model's files, without loading them."""

import logging
import re
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from pipeline.errors import InputError, first_line
from pipeline.files.paths import user_path
from pipeline.files.storage import read_json
from pipeline.languages import Languages, closeness, language_code
from pipeline.settings.inputs import ModelSettings

log = logging.getLogger(__name__)

_HUB_ID = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?")
_SHARD = re.compile(r"(.+)-\d{5}-of-(\d{5})(\.\w+)")
_HUB_TEXT_FILES = ["*.json", "*.txt", "*.spm", "*.model", "*.jinja"]
_HUB_CODE = ["*.py"]
_HUB_WEIGHTS = ["model*.safetensors", "pytorch_model*.bin"]


@dataclass(frozen=True)
class FairseqFiles:
    """A checkpoint, with the source's and the target's dictionary and subword file."""

    checkpoint: Path
    dictionaries: tuple[Path, ...]
    subwords: tuple[Path, ...]
    sentencepiece: bool

    @property
    def paths(self) -> list[Path]:
        """The files whose contents identify the model."""
        return [self.checkpoint, *self.dictionaries, *self.subwords]


@dataclass(frozen=True)
class HuggingFaceFiles:
    """A folder that `save_pretrained` wrote."""

    folder: Path
    has_code: bool = False

    @property
    def paths(self) -> list[Path]:
        """The files whose contents identify the model."""
        return _matching(self.folder, _HUB_TEXT_FILES + _HUB_WEIGHTS + _HUB_CODE * self.has_code)


ModelFiles = FairseqFiles | HuggingFaceFiles


def preset_for(name: str | Path) -> str | None:
    """The `model=` preset for a folder, a hub id or "demo". A fairseq checkpoint needs none."""
    path = user_path(name)
    return "demo" if name == "demo" else None if path.is_file() or any(path.glob("*.pt")) else "hf"


def find_model(settings: ModelSettings, languages: Languages, download: bool = True) -> ModelFiles:
    """The files that `model.*` names or implies. A hub model is downloaded unless `download` is off."""
    name = settings.path or ""
    if settings.format == "hf":
        with_code = settings.trust_remote_code
        return HuggingFaceFiles(huggingface_folder(name, "model.path", download, with_code), with_code)
    path = user_path(name)
    if not path.exists():
        raise InputError(f"model.path={name} does not exist. Name the folder that holds the checkpoint.")
    folder = path.parent if path.is_file() else path
    if (folder / "config.json").exists() and not _matching(folder, ["*.pt"]):
        raise InputError(f"{folder} holds a Hugging Face model. Set model=hf.")
    languages = (_as_named_in(folder, languages[0]), _as_named_in(folder, languages[1]))
    named = path.name if path.is_file() else settings.checkpoint
    checkpoint = _choose(folder, named, ["model.pt", "checkpoint_best.pt", "*.pt"], "model.checkpoint")
    dictionaries = tuple(_choose(folder, None, [f"dict.{code}.txt", "dict.txt"], "model.path") for code in languages)

    def subword_file(code: str, named: str | None, key: str) -> Path:
        bpe = [
            f"bpecodes.{code}",
            f"*code*.{code}",
            "bpecodes",
            "code",
            "codes",
            "*.code",
            "*.codes",
            "*codes*",
        ]
        pieces = [f"*[._-]{code}.model", f"*[._-]{code}[._-]*.model", f"{code}.model", "*.model", "*.spm"]
        patterns = {"auto": bpe + pieces, "moses_bpe": bpe, "sentencepiece": pieces}[settings.tokenizer]
        return _choose(folder, named, patterns, key)

    subwords = (
        subword_file(languages[0], settings.source_subwords, "model.source_subwords"),
        subword_file(languages[1], settings.target_subwords or settings.source_subwords, "model.target_subwords"),
    )
    detected = settings.tokenizer == "auto" and subwords[0].suffix in (".model", ".spm")
    return FairseqFiles(checkpoint, dictionaries, subwords, detected or settings.tokenizer == "sentencepiece")


def huggingface_folder(name: str, key: str, download: bool = True, with_code: bool = False) -> Path:
    """The folder itself, or the local copy of a hub id."""
    if user_path(name).is_dir():
        if not (user_path(name) / "config.json").exists():
            raise InputError(f"{key}={name} has no config.json. Name a folder that save_pretrained wrote.")
        if missing := _missing_shards(user_path(name)):
            raise InputError(f"{key}={name} lacks {missing[0]}, a part of its weights. Download it again.")
        return user_path(name)
    if not _HUB_ID.fullmatch(name):
        raise InputError(f"{key}={name} does not exist. Name a folder or a hub id.")
    import huggingface_hub as hub

    try:
        cached = hub.try_to_load_from_cache(name, "config.json")
        if isinstance(cached, str) and _has_all_weights(Path(cached).parent):
            lacks_code = (
                with_code and "auto_map" in read_json(Path(cached)) and not _matching(Path(cached).parent, _HUB_CODE)
            )
            if not lacks_code:
                return Path(cached).parent
        if not download:
            raise InputError(f"{key}={name} is not here yet. The run will download it from the Hugging Face hub.")
        listed = hub.HfApi().model_info(name, timeout=5).siblings
        safe = any(Path(entry.rfilename).match(_HUB_WEIGHTS[0]) for entry in listed)
        # The weights come last, so that their presence shows a whole copy.
        log.info("Downloading %s from the Hugging Face hub.", name)
        hub.snapshot_download(name, allow_patterns=_HUB_TEXT_FILES + _HUB_CODE * with_code, ignore_patterns="onnx/*")
        # File by file, since only then does the hub's progress bar count bytes.
        patterns = (f"{folder}{_HUB_WEIGHTS[0 if safe else 1]}" for folder in ("?_Dense/", ""))  # a sentence encoder's
        weights = [entry.rfilename for pattern in patterns for entry in listed if fnmatch(entry.rfilename, pattern)]
        if not weights:
            raise ValueError("it has no weights for PyTorch")
        paths = [hub.hf_hub_download(name, file) for file in weights]
        return Path(paths[-1]).parent
    except InputError:
        raise
    except Exception as error:  # the exceptions differ between releases of the hub's client
        raise InputError(
            f"{key}={name} is not a folder and could not be fetched from the Hugging Face hub "
            f"({first_line(error)[:80]}). Download it on a connected machine and set {key} to its folder."
        ) from error


def _as_named_in(folder: Path, language: str) -> str:
    """The spelling that the model's files use."""
    named = [path.name.split(".")[1] for path in _matching(folder, ["dict.*.txt"])]
    return (
        language
        if language in named
        else next(
            (candidate_code for candidate_code in named if closeness(candidate_code, language)), language_code(language)
        )
    )


def _has_all_weights(folder: Path) -> bool:
    return bool(_matching(folder, _HUB_WEIGHTS)) and not _missing_shards(folder)


def _missing_shards(folder: Path) -> list[str]:
    """Large models come in files such as model-00001-of-00003.safetensors, and a download may stop between them."""
    missing = []
    for pattern in _HUB_WEIGHTS:
        names = {path.name for path in _matching(folder, [pattern])}
        shards = filter(None, map(_SHARD.fullmatch, names))
        whole = {f"{s[1]}-{number:05}-of-{s[2]}{s[3]}" for s in shards for number in range(1, int(s[2]) + 1)}
        if names and whole <= names:
            return []
        missing += sorted(whole - names)
    return missing


def _matching(folder: Path, patterns: list[str]) -> list[Path]:
    return sorted({path for pattern in patterns for path in folder.glob(pattern) if path.is_file()})


def _choose(folder: Path, named: str | None, patterns: list[str], key: str) -> Path:
    if named:
        if not (folder / named).is_file():
            raise InputError(f"{folder / named} does not exist. Check {key}.")
        return folder / named
    for pattern in patterns:
        found = _matching(folder, [pattern])
        if len(found) > 1:
            raise InputError(f"{folder} holds {' and '.join(path.name for path in found[:3])}. Choose with {key}.")
        if found:
            return found[0]
    raise InputError(f"{folder} holds none of {', '.join(patterns)}. Add the file, or set {key}.")
