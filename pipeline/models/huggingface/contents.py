"""What a model's folder must hold, told by the names of its files."""

import re
from pathlib import Path

_SHARD = re.compile(r"(.+)-\d{5}-of-(\d{5})(\.\w+)")
TEXT_FILES = ["*.json", "*.txt", "*.spm", "*.model", "*.jinja"]
CODE = ["*.py"]
WEIGHTS = ["model*.safetensors", "pytorch_model*.bin"]


def has_all_weights(folder: Path) -> bool:
    return bool(matching(folder, WEIGHTS)) and not missing_shards(folder)


def missing_shards(folder: Path) -> list[str]:
    """Large models come in files such as model-00001-of-00003.safetensors, and a download may stop between them."""
    missing = []
    for pattern in WEIGHTS:
        names = {path.name for path in matching(folder, [pattern])}
        shards = filter(None, map(_SHARD.fullmatch, names))
        whole = {f"{s[1]}-{number:05}-of-{s[2]}{s[3]}" for s in shards for number in range(1, int(s[2]) + 1)}
        if names and whole <= names:
            return []
        missing += sorted(whole - names)
    return missing


def matching(folder: Path, patterns: list[str]) -> list[Path]:
    return sorted({path for pattern in patterns for path in folder.glob(pattern) if path.is_file()})
