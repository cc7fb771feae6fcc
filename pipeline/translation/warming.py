"""Computing keys ahead of time, so that translating finds them on disk."""

import logging
from collections.abc import Iterator

import numpy as np

from pipeline.corpus.texts import Pair
from pipeline.datastore.store import Store
from pipeline.progress import progress

log = logging.getLogger(__name__)

_PAIRS_AT_ONCE = 512


def warm(store: Store) -> int:
    """Put the keys of the store's pairs on disk, as far as the limit allows. Returns how many pairs are there."""
    cache, done, size = store.pair_keys, 0, 0
    files = cache.files
    with progress("computing keys", store.size, "pair") as bar:
        while files and done < store.size and size < 0.9 * files.limit:
            pairs = list(_pairs(store, done, min(done + _PAIRS_AT_ONCE, store.size)))
            done, size = done + len(pairs), size + cache.write_to_disk(pairs)
            bar.update(len(pairs))
            if files.failure:
                break
    # Counted afterwards, since a write may have failed, and a file may have given way or been deleted.
    kept = sum(map(cache.is_on_disk, _pairs(store, 0, done)))
    if kept < store.size:
        failure = files and files.failure
        cure = f"Writing failed ({failure}). Make room or set cache_dir." if failure else "Raise runtime.key_store_gb."
        log.warning("Only %d of %d pairs' keys are on disk. %s", kept, store.size, cure)
    return kept


def _pairs(store: Store, start: int, end: int) -> Iterator[Pair]:
    return map(store.pair, store.numbers_at(np.arange(start, end)))
