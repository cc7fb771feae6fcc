"""The problems that no check has to find, since translating itself runs into them."""

from collections.abc import Sequence

from pipeline.nbest import NBestList

CUT = "length: cut off at the length limit"
UNFILLED_GAP = "gap: lacks a character that the model cannot spell"
IN_PIECES = "markup: translated piece by piece, as its tags fit no whole translation"


def length_warning(lists: Sequence[NBestList]) -> str | None:
    """A warning if the length limit has cut any list's first candidate."""
    cut = [number for number, nbest in enumerate(lists, 1) if CUT in nbest.candidates[0].problems]
    if not cut:
        return None
    return (
        f"The length limit cut off the first candidate for {len(cut)} of {len(lists)} texts, "
        f"such as number {cut[0]}. Raise search.max_len_b, or split long sentences."
    )
