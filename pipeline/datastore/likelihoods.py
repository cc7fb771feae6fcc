"""How likely the model found each stored token in the pair that it comes from."""

import numpy as np

from pipeline.datastore.store import Store


class StoredLikelihoods:
    """Looks them up for one batch. No datastore holds them: they come with a pair's keys, computed on demand."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._starts: dict[int, int] = {}  # of each known pair, in `_log_probs`
        self._log_probs = np.zeros(1, np.float32)  # the first stands for a pair that has no keys

    def log_probs(self, keys: np.ndarray) -> np.ndarray:
        """The log-probability for each of [keys], which are ids."""
        numbers, owners = np.unique(self.store.pair_of_key(keys), return_inverse=True)
        if new := {n: self.store.pair(n) for n in numbers.tolist() if n not in self._starts}:
            known, parts, end = self.store.pair_keys.of(list(new.values())), [self._log_probs], len(self._log_probs)
            for number, pair in new.items():
                parts.append(known[pair].log_probs)
                self._starts[number], end = end if len(parts[-1]) else 0, end + len(parts[-1])
            self._log_probs = np.concatenate(parts)
        starts = np.array([self._starts[number] for number in numbers.tolist()], np.int64)[owners]
        return self._log_probs[(starts + self.store.place_of_key(keys)) * (starts > 0)]
