"""Quality against the size of the list."""

import csv
from pathlib import Path

import pytest
import sacrebleu

from tests.support import metrics_in, plone_pairs, table, write_lines, write_lists

REFERENCES = [target for _, target in plone_pairs("test", 40) if len(target.split()) > 4][:8]
LISTS = [
    [" ".join(text.split()[cut:]) for cut in (3, 1, 2, 0)][: 4 - number % 2] for number, text in enumerate(REFERENCES)
]


def sizes_in(folder):
    with Path(folder, "report/sizes.csv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.slow
def test_each_size_is_what_a_run_on_the_shortened_lists_gives(pknn):
    given = ("stage=score", f"score.references={write_lines(Path('ref'), REFERENCES)}", "metrics=surface")
    given += ("+metric=ter", "rerank=mbr_chrf", "mlflow.enabled=false")
    pknn(*given, f"score.nbest={write_lists(Path('all.jsonl'), LISTS)}", "metrics.sizes=[3,1,9]", "output_dir=all").ok()
    pknn("stage=report", "output_dir=all").ok()
    rows = sizes_in("all")
    assert [row["n"] for row in rows] == ["1", "3", "4"] and Path("all/report/sizes.png").exists()
    for row in rows:
        lists = [texts[: int(row["n"])] for texts in LISTS]
        pknn(*given, f"score.nbest={write_lists(Path('cut.jsonl'), lists)}", "output_dir=cut").ok()
        picks = [max(texts, key=lambda a: sum(sacrebleu.sentence_chrf(a, [b]).score for b in texts)) for texts in lists]
        found = metrics_in("cut")
        gain = sacrebleu.corpus_bleu(picks, [REFERENCES], smooth_method="none").score - found["bleu_at_1"]
        wanted = [found["bleu_at_n"], found["ter_at_n"], gain]
        assert [float(row[key]) for key in ("BLEU@n", "TER@n", "gain by mbr_chrf")] == pytest.approx(wanted)
    assert float(rows[1]["gain by mbr_chrf low"]) > 0


@pytest.mark.slow
def test_the_downstream_sweep_compares_its_seven_methods(pknn, quick):
    pknn(*quick, "+sweep=downstream", "domain.max_test=3", "output_dir=out").ok()
    assert len(sizes_in("out")) == 7 * 4 and "recommended + mbr_chrf" in table("out/report/significance.csv")
