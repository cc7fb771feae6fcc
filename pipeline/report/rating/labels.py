"""The labels that a rater gives, and what they are attached to."""

import hashlib
import json
import re

from pipeline.text.cleaning import one_line

GOOD = "good"
LABELS = {
    GOOD: "It says what the source says, in correct language. At most punctuation, spacing or a capital needs mending. "
    "Plain style, another register and any fitting synonym are fine.",
    "language": "The meaning is right, but a word is misspelt, invented or needlessly untranslated, or the grammar or "
    "the idiom is wrong.",
    "meaning": "Something is added, lost or changed, a term or a number is wrong, or it is nonsense or a copy of the "
    "source. This label wins if both kinds of error occur.",
}
ITEM_ID = re.compile(r"c[0-9a-f]{12}")  # which no spreadsheet takes for a number or a date


def item_id(source: str, candidate: str) -> str:
    """Names a candidate by its texts alone. So it gives away no system, and a label holds for any run that has it."""
    texts = json.dumps([one_line(source), one_line(candidate)])
    return f"c{hashlib.sha256(texts.encode()).hexdigest()[:12]}"
