"""The model and corpus under test, and the pipeline's settings for them."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pipeline
from pipeline.config.resolver import config_for
from pipeline.config.schema import parse_settings
from pipeline.runs.workspace import Workspace

RUN = Path(__file__).resolve().parent.parent / "run.py"
T5_SMALL, T5_BASE = "google-t5/t5-small", "google-t5/t5-base"
SMOLLM = "HuggingFaceTB/SmolLM2-135M-Instruct"
ENCODER = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"


@dataclass(frozen=True)
class Inputs:
    model: str
    train: str
    test: str
    languages: tuple[str, str]
    sentences: int
    rounds: int
    batch_size: int | None
    cache: Path
    lists: Path | None
    references: Path | None

    @property
    def overrides(self) -> dict[str, Any]:
        return {
            "model.path": self.model,
            "domain.source_lang": self.languages[0],
            "domain.target_lang": self.languages[1],
            "domain.train": self.train,
            "domain.test": self.test,
            "domain.max_test": self.sentences,
            "knn.weight": 0.7,
            "device": "cpu",
            "cache_dir": str(self.cache),
        }

    def workspace(self, method: str = "knn", fast: bool = False, changes: dict[str, Any] | None = None) -> Workspace:
        speed = {"index.name": "fastscan", "model.precision": "int8"} if fast else {"index.name": "ivfpq"}
        return Workspace(parse_settings(config_for(method, self.overrides | speed | (changes or {}))))

    @property
    def arguments(self) -> list[str]:
        presets = ["model=fairseq", "domain=custom", "index=ivfpq", "metrics=surface"]
        presets += ["domain.as_published=true", "search.max_len_a=0"]  # as the peers run
        return [*presets, *(f"{key}={value}" for key, value in self.overrides.items())]


def domain_arguments(
    name: str, folder: Path | None, languages: tuple[str, str], scratch: Path, pairs: int | None = None
) -> list[str]:
    """The overrides for a corpus, with at most so many training pairs.

    One without a test split is tuned on the first half of `valid`, and tested on the second.
    """
    if folder is None:
        return [f"domain.name={name}"]
    splits = {split: folder.resolve() / split for split in ("train", "valid", "test")}
    columns: list[str] = []
    if pairs:
        splits["train"] = scratch / f"{name}-train"
        for language in languages:
            lines = (folder / f"train.{language}").read_bytes().splitlines(keepends=True)
            Path(f"{splits['train']}.{language}").write_bytes(b"".join(lines[:pairs]))
    if (folder / "test.tsv").exists():  # a source, and then its references
        width = (folder / "test.tsv").read_text(encoding="utf-8").partition("\n")[0].count("\t") + 1
        splits |= {split: folder.resolve() / f"{split}.tsv" for split in ("valid", "test")}
        columns = [f"domain.columns=[{','.join(map(str, range(1, width + 1)))}]"]
    elif not (folder / f"test.{languages[0]}").exists():
        splits |= {split: scratch / f"{name}-{split}" for split in ("valid", "test")}
        for language in languages:
            lines = (folder / f"valid.{language}").read_bytes().splitlines(keepends=True)
            for split, half in (("valid", lines[: len(lines) // 2]), ("test", lines[len(lines) // 2 :])):
                Path(f"{splits[split]}.{language}").write_bytes(b"".join(half))
    domain = {"name": name, "source_lang": languages[0], "target_lang": languages[1], **splits}
    domain["as_published"] = "true"
    return ["domain=custom", *columns, *(f"domain.{key}={value}" for key, value in domain.items())]


def short_sentences(folder: Path, split: str, count: int) -> list[tuple[str, str]]:
    """The first so many different English sources of 6 to 18 words, each with its first reference."""
    if (table := folder / f"{split}.tsv").exists():
        rows: Any = (line.split("\t") for line in table.read_text(encoding="utf-8").splitlines())
    else:
        rows = pipeline.read_pairs(folder / split, source_lang="en", target_lang="de")
    references: dict[str, str] = {}
    for source, reference, *_ in rows:
        if 6 <= len(source.split()) <= 18:
            references.setdefault(source, reference)
    return list(references.items())[:count]


def sample_arguments(name: str, train: Path | str, pairs: list[tuple[str, str]], scratch: Path) -> list[str]:
    """The overrides for an English-German corpus with these test pairs."""
    test = scratch / f"{name}-{len(pairs)}"
    for language, side in zip(("en", "de"), zip(*pairs, strict=True), strict=True):
        Path(f"{test}.{language}").write_text("".join(f"{line}\n" for line in side), encoding="utf-8")
    domain = {"name": name, "source_lang": "en", "target_lang": "de", "train": train, "test": test}
    domain["as_published"] = "true"
    return ["domain=custom", *(f"domain.{key}={value}" for key, value in domain.items())]


def validation_argument(folder: Path, count: int, scratch: Path) -> str:
    """The override for a corpus's first so many short validation sentences."""
    path, pairs = scratch / f"{folder.name}-valid.tsv", short_sentences(folder, "valid", count)
    path.write_text("".join(f"{source}\t{target}\n" for source, target in [("en", "de"), *pairs]), "utf-8")
    return f"domain.valid={path}"


def run_command(arguments: list[str], folder: Path, expected_code: int = 0) -> None:
    finished = subprocess.run([sys.executable, RUN, *arguments], cwd=folder, capture_output=True, text=True)
    if finished.returncode != expected_code:
        raise RuntimeError(f"run.py ended with {finished.returncode}: {finished.stderr}")
