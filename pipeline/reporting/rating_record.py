"""`ratings.json`: the labels of a run's candidates, and what they come to."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

from pipeline.errors import InputError
from pipeline.files.storage import check_format, read_json, write_json
from pipeline.metrics.base import Scores
from pipeline.rating.shares import Sheets
from pipeline.reporting.records import RunRecord

FORMAT, FILE = 1, "ratings.json"


@dataclass(frozen=True)
class RatingRecord:
    """A later run in the same folder leaves it there: its labels are raters' work, and hold for the same texts."""

    run: str
    """The uid of the run that `metrics` belong to."""
    sheets: Sheets
    metrics: Scores

    def write(self, record: RunRecord) -> None:
        """Write it into the run's folder."""
        write_json(record.folder / FILE, {"format": FORMAT, **dataclasses.asdict(self)})

    @classmethod
    def of(cls, record: RunRecord) -> "RatingRecord | None":
        """The run's, if it has been rated."""
        if not (path := record.folder / FILE).exists():
            return None
        try:
            fields = read_json(path)
            check_format(fields.pop("format", None), FORMAT, path)
            return cls(**fields)
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged. Read the sheets again with stage=rate labels=FILE.") from error


def stored_sheets(records: Iterable[RunRecord]) -> Sheets:
    """The sheets, put together again from the parts that these runs hold."""
    sheets: dict[str, dict[str, str | None]] = {}
    for rating in filter(None, map(RatingRecord.of, records)):
        for name, labels in rating.sheets.items():
            sheets.setdefault(name, {}).update(labels)
    return sheets
