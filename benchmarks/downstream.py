"""Run +sweep=downstream with T5-small, reranked by MBR and by T5-base, and keep its figures and tables."""

import argparse
import shutil
from pathlib import Path

from benchmarks.inputs import T5_BASE, run_command, sample_arguments, short_sentences, validation_argument

_COMMON = ["+sweep=downstream", "model=t5_small", "search.beam=10", "retrieval=subset", "rerank=[mbr_chrf,judge]"]
_COMMON += [
    "judge=translation_model",
    f"judge.path={T5_BASE}",
    "judge.weight=0",
    "report.figure_width=6.3",
    "mlflow.enabled=false",
]
_COMMON += ["search.max_len_a=2", "search.max_len_b=10"]  # so that a candidate that loops costs no method much time
_CALIBRATION_SENTENCES = 20


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.downstream", description=__doc__)
    parser.add_argument("corpora", type=Path, nargs="+", help="folders with train.en, train.de and so on")
    parser.add_argument("--sentences", type=int, default=80, help="of each test set, with 6 to 18 words")
    parser.add_argument("--scratch", type=Path, default="results/rated", help="for the runs and their cache")
    parser.add_argument("--output", type=Path, default="results")
    options = parser.parse_args()
    scratch = options.scratch.resolve()
    scratch.mkdir(parents=True, exist_ok=True)
    parts = ["# Do diverse lists help?\n\n[Results](../docs/results.md#do-diverse-lists-help) explains these tables.\n"]
    for folder in options.corpora:
        test = short_sentences(folder, "test", options.sentences)
        valid = validation_argument(folder, _CALIBRATION_SENTENCES, scratch)
        domain = [*sample_arguments(folder.name, folder.resolve() / "train", test, scratch), valid]
        output = scratch / "downstream" / folder.name
        run_command([*_COMMON, *domain, "cache_dir=cache", f"output_dir={output}"], scratch)
        shutil.copy(output / "report" / "sizes.png", options.output / f"downstream-{folder.name}.png")
        parts.append(f"## {folder.name}, {len(test)} sentences\n\n![Curves](downstream-{folder.name}.png)\n")
        parts += [
            (output / "report" / f"{name}.md").read_text(encoding="utf-8")
            for name in ("sizes", "intervals", "significance")
        ]
    (options.output / "downstream.md").write_text("\n".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
