"""A dry run's counts of operations, against torch's own count on the simulated card."""

import re

import pytest
from torch.utils.flop_counter import FlopCounterMode

from pipeline.runs.arithmetic import human_operations
from tests.simulation import simulated_cards
from tests.standins import tiny_model

UNITS = {"M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}


def planned(said):
    """Each row's count, by what it makes."""
    rows = re.findall(r"^\w+ +(\S+(?: \S+)*) .* ([\d.]+) (\w)FLOP$", said, re.MULTILINE)
    return {what: float(number) * UNITS[unit] for what, number, unit in rows}


@pytest.mark.slow
def test_each_stage_is_within_a_factor_of_two_of_what_it_takes(pknn, small):
    run = (*small, "device=cuda", "method=knn", "metrics.pll=true", "metrics.companions=false", "search.max_len_b=60")
    pknn(*run, "stage=prepare", "device=cpu").ok()  # so that the number of keys is known
    counts = planned(pknn(*run, "dry_run=true").ok().out)
    for stage, what in (("extract", "raw keys"), ("generate", "knn lists"), ("score", "metric pll")):
        with simulated_cards(1), FlopCounterMode(display=False) as counter:
            pknn(*run, f"stage={stage}").ok()
        assert 0.5 < counts[what] / counter.get_total_flops() < 2, what


def test_the_papers_experiment_is_counted_before_anything_is_downloaded(pknn):
    counts = planned(pknn("+experiment=deen_it", "metrics=full", "dry_run=true").ok().out)
    # Three systems of 20 candidates for 2,000 sentences: 25 passes of BERT-base's 85M weights over 27 tokens.
    assert counts["metric pll"] == pytest.approx(3 * 20 * 2000 * 25 * 27 * 2 * 85e6, rel=0.1)
    assert len(counts) == 8 and counts["metric pll"] > 5 * counts["metric comet"] > 5 * counts["knn lists"]


def test_a_language_model_reads_its_source_with_its_decoder(pknn, small):
    network, _ = tiny_model("llama", "model")
    weights = sum(tensor.numel() for tensor in network.model.layers.parameters())
    run = (*small, "model=hf", "model.path=model", "domain.expected_keys=1000000", "dry_run=true")
    assert planned(pknn(*run).ok().out)["raw keys"] == pytest.approx(2 * 2 * weights * 1e6, rel=0.05)


def test_counts_have_two_digits():
    assert list(map(human_operations, (4_249e9, 996e12, 123e6))) == ["4.2 TFLOP", "1 PFLOP", "120 MFLOP"]
