import itertools
import sys

import tqdm

from pipeline.progress import progress


def test_in_a_log_bars_and_messages_keep_to_their_own_lines(capsys, monkeypatch):
    monkeypatch.setattr(tqdm.std, "time", itertools.count(step=11).__next__)
    with progress("outer", 1, "chunk") as outer:
        with progress("inner", 1, "pair") as inner:
            inner.update()
        outer.update()
    print("Done.", file=sys.stderr)
    lines = capsys.readouterr().err.split("\n")
    assert [line[:11] for line in lines] == ["inner: 100%", "outer: 100%", "Done.", ""]
    assert all(line.isprintable() for line in lines)
