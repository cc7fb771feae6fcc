"""A hub model's local copy. The hub is asked only for what that lacks."""

import contextlib
import fnmatch
import logging
import os
import re
from pathlib import Path

from pipeline.errors import InputError, first_line
from pipeline.files.paths import user_path
from pipeline.models.huggingface import contents
from pipeline.models.huggingface.contents import Parts

log = logging.getLogger(__name__)

_HUB_ID = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?")
_USUAL_PARTS = Parts()
_SECONDS_TO_ANSWER = 5


def huggingface_folder(name: str, key: str, download: bool = True, wanted: Parts = _USUAL_PARTS) -> Path:
    """The folder itself, or the local copy of a hub id. `key` is the setting that names it."""
    if user_path(name).is_dir():
        if not (user_path(name) / "config.json").exists():
            raise InputError(f"{key}={name} has no config.json. Name a folder that save_pretrained wrote.")
        if missing := contents.missing_shards(user_path(name)):
            raise InputError(f"{key}={name} lacks {missing[0]}, a part of its weights. Download it again.")
        return user_path(name)
    if not _HUB_ID.fullmatch(name):
        raise InputError(f"{key}={name} does not exist. Name a folder or a hub id.")

    folder = cached_folder(name, "config.json")
    if folder and not _lacking_part(name, folder, wanted):
        return folder
    if not download:
        raise InputError(f"{key}={name} is not here yet. The run will download it from the Hugging Face hub.")
    try:
        return _download(name, folder, wanted)
    except Exception as error:  # the exceptions differ between releases of the hub's client
        if folder and _may_be_whole(folder, wanted):
            lacking = _lacking_part(name, folder, wanted)
            log.warning(
                "%s=%s seems to lack its %s, and the hub does not answer. It is used as it is.", key, name, lacking
            )
            return folder
        lacking = contents.lacking_part(folder, wanted) if folder else None
        state = f"is cached without its {lacking}, which" if lacking else "is not a folder and"
        raise InputError(
            f"{key}={name} {state} could not be fetched from the Hugging Face hub ({first_line(error)[:160]}). "
            f"{_cure(key)}"
        ) from error


def _cure(key: str) -> str:
    if "SUBMITIT_EXECUTOR" in os.environ:
        return "Launched jobs run offline, so set HF_HOME to a folder that they share with the submitting command."
    return f"Check the name and the room in $HF_HOME, or download it elsewhere and set {key} to its folder."


def cached_folder(name: str, file: str) -> Path | None:
    """The model's folder in the hub's cache, if it holds this file."""
    import huggingface_hub as hub

    with contextlib.suppress(ValueError):  # a name that the hub does not allow
        if isinstance(cached := hub.try_to_load_from_cache(name, file), str):
            return Path(cached).parents[file.count("/")]
    return None


def _lacking_part(name: str, folder: Path, wanted: Parts) -> str | None:
    import huggingface_hub as hub

    # None means that nobody has asked for the file. Without it, LaBSE would load with the wrong pooling.
    is_unknown = wanted.modules and hub.try_to_load_from_cache(name, contents.MODULES) is None
    return contents.lacking_part(folder, wanted) or ("pooling" if is_unknown else None)


def _may_be_whole(folder: Path, wanted: Parts) -> bool:
    """A few tokenisers have files of other names, or none, and a plain encoder has no list of modules."""
    lacking = contents.lacking_part(folder, wanted)
    return lacking is None or (lacking == "tokeniser" and (folder / "tokenizer_config.json").exists())


def _download(name: str, cached: Path | None, wanted: Parts) -> Path:
    import huggingface_hub as hub

    # A begun copy keeps its revision, since datastores belong to its weights.
    revision = cached.name if cached else None
    published = hub.HfApi().model_info(name, revision=revision, timeout=_SECONDS_TO_ANSWER)
    listed = [entry.rfilename for entry in published.siblings]
    files = _wanted_files(listed, wanted, has_weights=bool(cached and contents.has_all_weights(cached)))
    if missing := [file for file in files if not (cached and (cached / file).exists())]:
        log.info("Downloading %s from the Hugging Face hub.", name)
    for file in missing:  # one by one, since only then does the hub's progress bar count bytes
        hub.hf_hub_download(name, file, revision=revision)
    if wanted.modules and contents.MODULES not in listed:
        with contextlib.suppress(Exception):  # asking makes the hub's cache note that there is none
            hub.hf_hub_download(name, contents.MODULES, revision=revision)
    if not (folder := cached_folder(name, "config.json")):
        raise ValueError("it has no config.json")
    return folder


def _wanted_files(listed: list[str], wanted: Parts, has_weights: bool) -> list[str]:
    """The hub's files to download. The weights come last, so that their presence shows a whole copy."""
    patterns = contents.TEXT_FILES + contents.CODE * wanted.code
    if wanted.weights:
        formats = [pattern for pattern in contents.WEIGHTS if fnmatch.filter(listed, pattern)]
        if not formats:
            raise ValueError("it has no weights for PyTorch")
        patterns += [f"?_Dense/{formats[0]}"]  # a sentence encoder's
        patterns += [] if has_weights else formats[:1]
    return [file for pattern in patterns for file in fnmatch.filter(listed, pattern) if not file.startswith("onnx/")]
