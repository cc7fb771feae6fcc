"""A hub model's local copy."""

import logging
import re
from fnmatch import fnmatch
from pathlib import Path

from pipeline.errors import InputError, first_line
from pipeline.files.paths import user_path
from pipeline.files.storage import read_json
from pipeline.models.huggingface.contents import CODE, TEXT_FILES, WEIGHTS, has_all_weights, matching, missing_shards

log = logging.getLogger(__name__)

_HUB_ID = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?")


def huggingface_folder(name: str, key: str, download: bool = True, with_code: bool = False) -> Path:
    """The folder itself, or the local copy of a hub id."""
    if user_path(name).is_dir():
        if not (user_path(name) / "config.json").exists():
            raise InputError(f"{key}={name} has no config.json. Name a folder that save_pretrained wrote.")
        if missing := missing_shards(user_path(name)):
            raise InputError(f"{key}={name} lacks {missing[0]}, a part of its weights. Download it again.")
        return user_path(name)
    if not _HUB_ID.fullmatch(name):
        raise InputError(f"{key}={name} does not exist. Name a folder or a hub id.")
    import huggingface_hub as hub

    try:
        cached = hub.try_to_load_from_cache(name, "config.json")
        if isinstance(cached, str) and has_all_weights(Path(cached).parent):
            lacks_code = with_code and "auto_map" in read_json(Path(cached)) and not matching(Path(cached).parent, CODE)
            if not lacks_code:
                return Path(cached).parent
        if not download:
            raise InputError(f"{key}={name} is not here yet. The run will download it from the Hugging Face hub.")
        listed = hub.HfApi().model_info(name, timeout=5).siblings
        safe = any(Path(entry.rfilename).match(WEIGHTS[0]) for entry in listed)
        # The weights come last, so that their presence shows a whole copy.
        log.info("Downloading %s from the Hugging Face hub.", name)
        hub.snapshot_download(name, allow_patterns=TEXT_FILES + CODE * with_code, ignore_patterns="onnx/*")
        # File by file, since only then does the hub's progress bar count bytes.
        patterns = (f"{folder}{WEIGHTS[0 if safe else 1]}" for folder in ("?_Dense/", ""))  # a sentence encoder's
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
