"""Which index a datastore gets, and what it costs."""

from dataclasses import dataclass

from pipeline.errors import InputError
from pipeline.settings.inputs import IndexSettings

FORMAT = 1
DESCRIPTION_FILE = "datastore.json"
INDEX_FILE = "index.faiss"
LISTS_FILE = "index.ivfdata"
POINTS_PER_CENTROID = 39  # below this, k-means is unreliable
_DOMAIN_LISTS, _DOMAIN_SAMPLE = 4096, 1_000_000
_GENERAL_LISTS, _GENERAL_SAMPLE = 65536, 5_000_000
_GENERAL_FROM = 160_000_000  # keys: above the paper's largest domain, below its smallest general corpus
_KEEP_KEYS_UP_TO = 4 << 30  # bytes


@dataclass(frozen=True)
class Layout:
    kind: str
    keys: int
    width: int
    lists: int = 0
    code_bytes: int = 0
    train_keys: int = 0
    keep_keys: bool = True
    """Whether all raw keys are stored. Otherwise only the training sample is, and the rest are streamed."""

    @property
    def code_bits(self) -> int:
        return 4 if self.kind == "fastscan" else 8

    @property
    def subquantizers(self) -> int:
        return self.code_bytes * 8 // self.code_bits

    @property
    def raw_key_bytes(self) -> int:
        return (self.keys if self.keep_keys else self.train_keys) * self.width * 4

    @property
    def index_bytes(self) -> int:
        if self.kind == "flat":
            return self.keys * self.width * 4
        return self.keys * (self.code_bytes + 8) + self.lists * self.width * 4

    @property
    def training_bytes(self) -> int:
        return self.train_keys * self.width * 4

    def __str__(self) -> str:
        if self.kind == "flat":
            return "exact"
        return f"IVF{self.lists},PQ{self.subquantizers}" + ("x4fs" if self.kind == "fastscan" else "")


def choose_layout(settings: IndexSettings, keys: int, width: int) -> Layout:
    kind = settings.name
    if kind == "auto":
        kind = "flat" if keys < POINTS_PER_CENTROID * _DOMAIN_LISTS else "ivfpq"
    if kind == "flat":
        return Layout(kind, keys, width)

    lists = settings.lists or (_GENERAL_LISTS if keys >= _GENERAL_FROM else _DOMAIN_LISTS)
    train_keys = min(keys, settings.train_keys or (_GENERAL_SAMPLE if lists >= _GENERAL_LISTS else _DOMAIN_SAMPLE))
    if settings.lists is None:
        lists = max(1, min(lists, train_keys // POINTS_PER_CENTROID))
    if train_keys < max(256, POINTS_PER_CENTROID * lists):
        raise InputError(
            f"index={kind} with {lists} lists trains on at least {max(256, POINTS_PER_CENTROID * lists):,} keys, "
            f"and there are {train_keys:,}. Lower index.lists, or use index=flat."
        )
    keep = keys * width * 4 <= _KEEP_KEYS_UP_TO if settings.keep_keys is None else settings.keep_keys
    layout = Layout(kind, keys, width, lists, settings.code_bytes, train_keys, keep or train_keys == keys)
    if width % layout.subquantizers:
        raise InputError(
            f"index.code_bytes={settings.code_bytes} makes {layout.subquantizers} sub-vectors, which must "
            f"divide the key width {width}. Lower index.code_bytes."
        )
    return layout
