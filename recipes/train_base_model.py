"""Train a base model with fairseq-train, into a folder that `model=fairseq model.path=FOLDER` reads.

Arguments after `--` go to fairseq-train and replace the recipe's. Run it again to resume.
"""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import sacremoses
import sentencepiece
from subword_nmt.learn_bpe import learn_bpe

from pipeline.corpus.readers import locate
from pipeline.errors import InputError
from pipeline.models.tokenizers import MosesBpe, Segmenter, SentencePiece
from pipeline.settings.inputs import Domain

COMMON = """--share-all-embeddings --optimizer adam --adam-betas (0.9,0.98) --clip-norm 1.0
    --criterion label_smoothed_cross_entropy --label-smoothing 0.1 --skip-invalid-size-inputs-valid-test
    --no-epoch-checkpoints --log-format simple --num-workers 0"""


def small_transformer(layers: int, width: int, updates: int, warm_up: int, rate: float, tokens: int) -> str:
    shape = (f"-layers {layers}", f"-embed-dim {width}", f"-ffn-embed-dim {4 * width}", "-attention-heads 4")
    stacks = " ".join(f"--{stack}{option}" for stack in ("encoder", "decoder") for option in shape)
    return f"""--arch transformer {stacks} --dropout 0 --weight-decay 0.05 --max-tokens {tokens} --lr {rate}
        --lr-scheduler polynomial_decay --warmup-updates {warm_up} --total-num-update {updates}
        --max-update {updates}"""


SIZES = {
    "tiny": small_transformer(layers=1, width=64, updates=300, warm_up=30, rate=3e-3, tokens=600),
    "demo": small_transformer(layers=3, width=256, updates=5600, warm_up=600, rate=1.2e-3, tokens=2500),
    # Batches of 4,096 x 16 tokens on each GPU.
    "big": """--arch transformer_vaswani_wmt_en_de_big --dropout 0.1 --fp16 --max-tokens 4096 --update-freq 16
        --lr 1e-3 --lr-scheduler inverse_sqrt --warmup-updates 4000 --max-update 60000
        --save-interval-updates 2000 --keep-interval-updates 1""",
}


def pairs(domain: Domain, split: str) -> Iterator[tuple[str, str]]:
    records = locate(domain, split)
    return ((record.source, record.references[0]) for record in records if record.source and record.references[0])


def learn_subwords(kind: str, size: int, domain: Domain, folder: Path, work: Path) -> list[Segmenter]:
    if kind == "sentencepiece":
        with (folder / "spm.model").open("wb") as model:
            sentencepiece.SentencePieceTrainer.train(
                sentence_iterator=(side for pair in pairs(domain, "train") for side in pair),
                model_writer=model,
                vocab_size=size,
                hard_vocab_limit=False,
                input_sentence_size=10_000_000,
                minloglevel=2,
            )
        return [SentencePiece(folder / "spm.model")] * 2
    tokenizers = [sacremoses.MosesTokenizer(language) for language in domain.languages]
    with (work / "words").open("w+", encoding="utf-8") as words:
        for pair in pairs(domain, "train"):
            for tokenizer, side in zip(tokenizers, pair, strict=True):
                print(tokenizer.tokenize(side, aggressive_dash_splits=True, return_str=True), file=words)
        words.seek(0)
        with (folder / "bpecodes").open("w", encoding="utf-8") as codes:
            learn_bpe(words, codes, size)
    return [MosesBpe(language, folder / "bpecodes", None, split_hyphens=True) for language in domain.languages]


def fairseq(tool: str, *arguments: str | Path) -> None:
    # The only checkpoints that fairseq opens here are those it wrote itself.
    environment = os.environ | {"TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD": "1"}
    if subprocess.call([sys.executable, "-m", f"fairseq_cli.{tool}", *arguments], env=environment):
        raise InputError(f"fairseq-{tool} failed; see above. It needs the fairseq extra.")


def binarise(options: argparse.Namespace, domain: Domain, work: Path) -> None:
    segmenters = learn_subwords(options.subwords, options.vocabulary, domain, options.output, work)
    for split in ("train", "valid"):
        for side, language in enumerate(domain.languages):
            with (work / f"{split}.{language}").open("w", encoding="utf-8") as stream:
                stream.writelines(" ".join(segmenters[side].split(pair[side])) + "\n" for pair in pairs(domain, split))
    shutil.rmtree(work / "partial", ignore_errors=True)
    languages = ("-s", options.source_lang, "-t", options.target_lang, "--joined-dictionary")
    prefixes = ("--trainpref", work / "train", "--validpref", work / "valid")
    fairseq("preprocess", *languages, *prefixes, "--destdir", work / "partial")
    (work / "partial").rename(work / "binary")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("--source-lang", "--target-lang", "--train", "--valid"):
        parser.add_argument(name, required=True, help=f"as domain.{name[2:].replace('-', '_')}")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--size", choices=SIZES, default="big")
    parser.add_argument("--subwords", choices=["sentencepiece", "moses_bpe"], default="sentencepiece")
    parser.add_argument("--vocabulary", type=int, default=32000, help="pieces, or BPE merges")
    parser.add_argument("extra", nargs="*", help="for fairseq-train")
    options = parser.parse_args()
    domain = Domain.model_validate(
        {key: vars(options)[key] for key in ("source_lang", "target_lang", "train", "valid")}
    )
    work = options.output / "work"
    work.mkdir(parents=True, exist_ok=True)

    try:
        if not (work / "binary").exists():
            binarise(options, domain, work)
        recipe = f"{COMMON} {SIZES[options.size]}".split()
        fairseq("train", work / "binary", "--save-dir", work / "checkpoints", *recipe, *options.extra)
    except InputError as error:
        sys.exit(f"error: {error}")
    shutil.copyfile(work / "checkpoints" / "checkpoint_best.pt", options.output / "model.pt")
    for language in domain.languages:
        shutil.copyfile(work / "binary" / f"dict.{language}.txt", options.output / f"dict.{language}.txt")


if __name__ == "__main__":
    main()
