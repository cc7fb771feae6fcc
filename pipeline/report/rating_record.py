"""`ratings.json`: the labels of a run's candidates, and what they come to."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

from pipeline.errors import InputError
from pipeline.files.storage import check_format, read_json, write_json
from pipeline.report.rating.shares import Sheets, merged_sheets
from pipeline.runs.records import RunRecord
from pipeline.scoring.base import Scores

FORMAT, FILE = 2, "ratings.json"


@dataclass(frozen=True)
class RatingRecord:
    """A later run in the same folder leaves it there: its labels are raters' work, and hold for the same texts."""

    run: str
    """The uid of the run that `metrics` belong to."""
    sheets: Sheets
    metrics: Scores
    read: float = 0.0
    """When the sheets were read, which version 1 did not say."""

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
            raise InputError(f"{path} is damaged. Move it away, and read the sheets again (stage=rate).") from error


def stored_sheets(records: Iterable[RunRecord]) -> Sheets:
    """The sheets that were last read for any of these runs. Labels of different readings are never mixed."""
    ratings = list(filter(None, map(RatingRecord.of, records)))
    latest = max((rating.read for rating in ratings), default=0)
    return merged_sheets(rating.sheets for rating in ratings if rating.read == latest)
