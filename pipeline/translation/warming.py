"""Computing keys ahead of time, so that translating finds them on disk."""

import logging

import numpy as np

from pipeline.datastore.store import Store
from pipeline.progress import progress

log = logging.getLogger(__name__)

_PAIRS_AT_ONCE = 512


def warm(store: Store) -> int:
    """Put the keys of the store's pairs on disk, as far as the limit allows. Returns how many pairs are there."""
    files, done, size = store.pair_keys.files, 0, 0
    with progress("computing keys", store.size, "pair") as bar:
        while files and done < store.size and size < 0.9 * files.limit:
            places = np.arange(done, min(done + _PAIRS_AT_ONCE, store.size))
            found = store.pair_keys.of(list(map(store.pair, store.numbers_at(places))))
            done, size = done + len(places), size + sum(entry.keys.nbytes for entry in found.values())
            bar.update(len(places))
    if done < store.size:
        log.warning("Only %d of %d pairs fit on disk. Raise runtime.key_store_gb.", done, store.size)
    return done
