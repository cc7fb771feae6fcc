"""A race: finding a grid's winner while each validation sentence is decoded under only a few of its settings.

The sentences come in blocks. Neighbouring settings give similar figures, so a Gaussian process over the grid estimates
every setting's DP and BLEU from those that were tried. The next block goes to settings that may still be the winner or
have the best BLEU (Thompson sampling). Optuna's samplers and pruners take a trial's figure by itself, whereas here only
its difference from the others on the same block counts, which removes most of the noise.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.config.sections import Sweep

VERSION = 1
ROUNDS = 40
_LEAST_WIDTH, _DRAWS = 3, 256
_SCALES = (0.25, 0.5, 1.0, 2.0)  # how far a figure stays alike, as shares of each key's list of values
_SIGNALS = np.logspace(-1, 4, 11)[:, None]  # the variance between settings, over that of a block's noise


def chosen(sweep: Sweep, dp: np.ndarray, bleu: np.ndarray) -> np.ndarray:
    """The winner by the sweep's rule, among the last axis. `bleu` is BLEU@1 or BLEU@N, as the rule asks."""
    if sweep.rule == "best_bleu_at_1":
        return bleu.argmax(-1)
    return np.where(bleu >= bleu.max(-1, keepdims=True) - sweep.max_loss, dp, -np.inf).argmax(-1)


def width_of(settings: int, sweep: Sweep) -> int:
    """Under how many of a grid's settings each sentence is decoded."""
    raced = max(_LEAST_WIDTH, round(sweep.effort * math.sqrt(settings)))
    return settings if sweep.tuner == "grid" else min(settings, raced)


class Round(NamedTuple):
    """Some settings' figures on one block of sentences: [settings] each."""

    settings: np.ndarray
    dp: np.ndarray
    bleu: np.ndarray


class _Posterior(NamedTuple):
    """What is known of one figure."""

    mean: np.ndarray  # [settings]
    root: np.ndarray  # [settings, settings]: of the covariance

    def draws(self, stream: np.random.Generator) -> np.ndarray:
        return self.mean + stream.standard_normal((_DRAWS, len(self.mean))) @ self.root.T


class Race:
    """Over a grid with so many values for each key, whose settings are numbered as in `itertools.product`.

    It has no state, so the same rounds always lead to the same next one, as resuming needs.
    """

    def __init__(self, shape: Sequence[int], sweep: Sweep) -> None:
        places = np.array(list(itertools.product(*(np.linspace(0, 1, count) for count in shape))))  # [settings, keys]
        self.sweep, self.width = sweep, width_of(len(places), sweep)
        self._distances = np.linalg.norm(places[:, None] - places, axis=-1)
        self._central = int(np.linalg.norm(places - 0.4, axis=1).argmin())
        self._priors = [_matern_root(self._distances / scale) for scale in _SCALES]

    def next_settings(self, rounds: Sequence[Round]) -> np.ndarray:
        """Those for the next block, ascending."""
        if len(rounds) < 2:
            return np.sort(self._spread(rounds))
        stream = np.random.default_rng(len(rounds))
        similarity, bleu = self._posteriors(rounds)
        dp_draws, bleu_draws = 100 - np.exp(similarity.draws(stream)), bleu.draws(stream)
        # The rule needs two settings: the one with the best BLEU, and the most diverse one near it.
        wanted = np.stack([chosen(self.sweep, dp_draws, bleu_draws), bleu_draws.argmax(1)], 1).ravel()
        return np.sort(list(dict.fromkeys([*wanted, *np.argsort(-bleu.mean, kind="stable")]))[: self.width])

    def estimates(self, rounds: Sequence[Round]) -> tuple[np.ndarray, np.ndarray]:
        """Every setting's DP and BLEU."""
        similarity, bleu = self._posteriors(rounds)
        return 100 - np.exp(similarity.mean), bleu.mean

    def _spread(self, rounds: Sequence[Round]) -> list[int]:
        """Settings far from each other and from those tried, beside the best so far to compare them with."""
        picked = [rounds[-1].settings[rounds[-1].bleu.argmax()] if rounds else self._central]
        tried = [setting for earlier in rounds for setting in earlier.settings]
        while len(picked) < self.width:
            gaps = self._distances[:, [*tried, *picked]].min(1)
            gaps[picked] = -1
            picked.append(int(gaps.argmax()))
        return picked

    def _posteriors(self, rounds: Sequence[Round]) -> tuple[_Posterior, _Posterior]:
        """Of log(100 - DP), which is smoother than DP where that nears 100, and of BLEU."""
        settings = [of_block.settings for of_block in rounds]
        similarities = [np.log((100 - of_block.dp).clip(min=1)) for of_block in rounds]
        return self._fit(settings, similarities), self._fit(settings, [of_block.bleu for of_block in rounds])

    def _fit(self, settings: Sequence[np.ndarray], figures: Sequence[np.ndarray]) -> _Posterior:
        """Under the model: figure = f(setting) + the block's own level + noise, with the likeliest scale and signal."""
        count = len(self._distances)
        # Subtracting each block's mean removes its level. What remains of the likelihood is exp(-f·Af / 2 + b·f).
        precision, evidence, squares, freedom = np.zeros((count, count)), np.zeros(count), 1e-6, 0
        for tried, values in zip(settings, figures, strict=True):
            centred = values - values.mean()
            precision[np.ix_(tried, tried)] += np.eye(len(tried)) - 1 / len(tried)
            evidence[tried] += centred
            squares, freedom = squares + centred @ centred, freedom + len(tried) - 1

        fits = []
        for prior in self._priors:
            # In this basis the components of f are independent, before the data and after.
            strengths, rotation = np.linalg.eigh(prior.T @ precision @ prior)
            basis, strengths = prior @ rotation, strengths.clip(min=0)
            seen = basis.T @ evidence
            variances = _SIGNALS / (1 + _SIGNALS * strengths)  # [signals, components], in units of the noise
            noise = ((squares - (variances * seen**2).sum(1)) / freedom).clip(min=1e-12)
            likelihood = -np.log1p(_SIGNALS * strengths).sum(1) - freedom * np.log(noise)
            best = likelihood.argmax()
            root = basis * np.sqrt(variances[best] * noise[best])
            fits.append((likelihood[best], _Posterior(basis @ (variances[best] * seen), root)))
        mean, root = max(fits, key=lambda fit: fit[0])[1]
        level = np.mean([np.mean(values - mean[tried]) for tried, values in zip(settings, figures, strict=True)])
        return _Posterior(mean + level, root)


def _matern_root(distances: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the Matérn 5/2 kernel."""
    scaled = math.sqrt(5) * distances
    return np.linalg.cholesky((1 + scaled + scaled**2 / 3) * np.exp(-scaled) + 1e-6 * np.eye(len(distances)))
