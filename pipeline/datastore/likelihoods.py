"""How likely the model found each stored token in the pair that it comes from."""

import numpy as np

from pipeline.datastore.store import Store
from pipeline.models.spellings import target_spellings


class StoredLikelihoods:
    """Looks them up for one batch. No datastore holds them: they come with a pair's keys, computed on demand."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._starts: dict[int, int] = {}  # of each known pair, in the arrays
        # The first entry stands for a pair that has no keys.
        self._log_probs, self._tokens = np.zeros(1, np.float32), np.array([-1])

    def log_probs(self, keys: np.ndarray) -> np.ndarray:
        """The log-probability for each of [keys], which are ids."""
        places = self._places(keys)
        return self._log_probs[places]

    def follows(self, keys: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Whether each key's token stands after this `previous` token in its pair. End-of-sentence is for the start."""
        places = self._places(keys)
        is_first = self.store.place_of_key(keys) == 0
        return np.where(is_first, self.store.pair_keys.model.eos, self._tokens[places - 1]) == previous

    def word_start_log_probs(self, keys: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """For each key whose token goes on with a word after this `previous` token, that one's. For the others, 0."""
        places = self._places(keys)
        spellings = target_spellings(self.store.pair_keys.model)
        # Before a pair's first token stands another's end-of-sentence, which no live hypothesis has.
        goes_on = (self._tokens[places - 1] == previous) & spellings.joins(previous, self._tokens[places])
        return np.where(goes_on, self._log_probs[places - 1], 0)

    def _places(self, keys: np.ndarray) -> np.ndarray:
        numbers, owners = np.unique(self.store.pair_of_key(keys), return_inverse=True)
        if new := {n: self.store.pair(n) for n in numbers.tolist() if n not in self._starts}:
            known, end = self.store.pair_keys.of(list(new.values())), len(self._log_probs)
            for number, pair in new.items():
                count = len(known[pair].log_probs)
                self._starts[number], end = end if count else 0, end + count
            self._log_probs = np.concatenate([self._log_probs, *(known[pair].log_probs for pair in new.values())])
            self._tokens = np.concatenate([self._tokens, *(known[pair].values for pair in new.values())])
        starts = np.array([self._starts[number] for number in numbers.tolist()], np.int64)[owners]
        return (starts + self.store.place_of_key(keys)) * (starts > 0)
