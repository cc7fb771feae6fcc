import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.config.sections import Sweep
from pipeline.runs.race import ROUNDS, Race, Round, chosen, width_of

DIVERSE, BEST = Sweep(rule="most_diverse"), Sweep(rule="best_bleu_at_1")


def raced(shape, sweep, dp, bleu, seed, noise=0.5, rounds=ROUNDS):
    """Blocks differ far more than settings do, as real ones."""
    race, stream, done = Race(shape, sweep), np.random.default_rng(seed), []
    for _ in range(rounds):
        tried = race.next_settings(done)
        figures = (true[tried] + stream.normal(0, 4) + stream.normal(0, noise, len(tried)) for true in (dp, bleu))
        done.append(Round(tried, *figures))
    return race, done


def test_the_rules_on_a_worked_example():
    dp, bleu = np.array([40, 50, 60, 70]), np.array([29.5, 30, 29, 28.9])
    assert (chosen(BEST, dp, bleu), chosen(DIVERSE, dp, bleu)) == (1, 2)
    assert chosen(Sweep(rule="most_diverse", max_loss=1.5), dp, bleu) == 3


@pytest.mark.parametrize(("count", "width"), [(2, 2), (3, 3), (10, 3), (36, 6), (180, 13)])
def test_a_sentence_is_decoded_under_the_root_of_the_number_of_settings(count, width):
    assert width_of(count, DIVERSE) == width
    assert width_of(count, Sweep(tuner="grid")) == width_of(count, Sweep(effort=100)) == count


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_most_diverse_setting_beside_a_cliff_and_spends_little_beyond_it(seed):
    strength = np.add.outer(np.arange(6), 0.4 * np.arange(6)).ravel()
    dp = 50 + 6 * strength
    bleu = 30 - 0.4 * (strength - 1) ** 2 - 20 / (1 + np.exp(-4 * (strength - 5)))
    race, rounds = raced((6, 6), DIVERSE, dp, bleu, seed)
    assert dp[chosen(DIVERSE, *race.estimates(rounds))] == pytest.approx(dp[chosen(DIVERSE, dp, bleu)], abs=1.3)
    hopeless = np.flatnonzero(bleu < 20)
    assert len(hopeless) >= 9 and np.isin(np.concatenate([done.settings for done in rounds]), hopeless).mean() < 0.06


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_best_of_three_keys(seed):
    points = np.array(list(itertools.product(range(4), range(9), range(3))))
    bleu = 30 - ((points - [3, 6, 0]) ** 2 * [0.3, 0.2, 1]).sum(1)
    race, rounds = raced((4, 9, 3), BEST, np.full(len(points), 40.0), bleu, seed, rounds=15)
    assert bleu[chosen(BEST, *race.estimates(rounds))] >= 29.7


@settings(max_examples=20)
@given(
    st.lists(st.integers(1, 4), min_size=1, max_size=3), st.sampled_from([0, 1, 30]), st.sampled_from([DIVERSE, BEST])
)
def test_any_figures_lead_to_different_settings_and_the_same_again(shape, noise, sweep):
    shape, flat = [*shape, 4], np.zeros(4 * np.prod(shape))
    race, rounds = raced(shape, sweep, flat + 100, flat, 0, noise, rounds=4)
    assert all(len(set(done.settings)) == race.width for done in rounds)
    assert np.array_equal(Race(shape, sweep).next_settings(rounds[:3]), rounds[3].settings)
    assert np.isfinite(race.estimates(rounds)).all()
