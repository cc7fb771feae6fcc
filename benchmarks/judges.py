"""Measure three judges against files of English-German labels, and write results/judges.md."""

import argparse
import csv
from pathlib import Path

from tabulate import tabulate

from benchmarks.inputs import ENCODER, T5_BASE, T5_SMALL, run_command

_JUDGES = {
    "T5-base": ["judge=translation_model", f"judge.path={T5_BASE}"],
    "T5-small": ["judge=translation_model", f"judge.path={T5_SMALL}"],
    "multilingual MiniLM": ["judge=sentence_encoder", f"judge.path={ENCODER}"],
}
_COMMON = ["stage=judge", "domain.source_lang=en", "domain.target_lang=de", "cache_dir=cache", "output_dir=judged"]
_HEADER = ["judge", "good against", "sentences", "AUROC", "its first choice is good, %", "a random one is, %"]


def _rows(labels: Path, scratch: Path) -> list[list[str]]:
    rows = []
    for name, judge in _JUDGES.items():
        run_command([*_COMMON, *judge, f"labels={labels.resolve()}"], scratch)
        with (scratch / "judged" / "judge.csv").open(encoding="utf-8") as stream:
            for row in csv.DictReader(stream):
                auroc, first = (
                    [float(row[key + end]) for end in ("", "_low", "_high")] for key in ("auroc", "first_good")
                )
                cells = ["{:.2f} ({:.2f} to {:.2f})".format(*auroc), "{:.0f} ({:.0f} to {:.0f})".format(*first)]
                rows.append([name, row["against"], row["sentences"], *cells, f"{float(row['good']):.0f}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.judges", description=__doc__)
    parser.add_argument("labels", type=Path, nargs="+", help="files that stage=judge reads")
    parser.add_argument("--scratch", type=Path, default="results/rated", help="for the cache")
    parser.add_argument("--output", type=Path, default="results/judges.md")
    options = parser.parse_args()
    options.scratch.mkdir(parents=True, exist_ok=True)
    parts = ["# Judges against labels\n\n[Results](../docs/results.md#judges) explains these tables."]
    for path in options.labels:
        parts.append(f"### {path.stem}\n\n{tabulate(_rows(path, options.scratch), _HEADER, 'pipe')}")
    options.output.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
