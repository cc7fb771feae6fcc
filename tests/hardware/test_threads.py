import pytest
import torch

from pipeline.hardware import threads
from pipeline.hardware.threads import Usage, threads_for


@pytest.mark.parametrize(
    ("cores", "limit", "ours", "others", "expected"),
    [(2, 2, 2, 0.04, 2), (2, 2, 1.33, 0.67, 1), (2, 2, 1, 1, 1), (8, 8, 4, 4, 4), (8, 4, 4, 3, 4), (4, 4, 0.3, 3.7, 1)],
)
def test_threads_follow_the_cores_that_others_leave(cores, limit, ours, others, expected):
    assert threads_for(Usage(5, 1, 9), Usage(7, 1 + 2 * ours, 9 + 2 * (ours + others)), cores, limit) == expected


def test_threads_are_given_up_and_taken_back(monkeypatch):
    count, seen = [2], []
    readings = iter([Usage(-9, 0, 0), Usage(-8, 1.3, 2), Usage(-7, 2.3, 4), Usage(-6, 3.3, 5)])
    monkeypatch.setattr(threads, "_usage", lambda cores: next(readings))
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda process: {0, 1})
    monkeypatch.setattr(torch, "get_num_threads", lambda: count[-1])
    monkeypatch.setattr(torch, "set_num_threads", count.append)
    governor = type(threads.share_cores)()
    for _ in range(4):
        governor()
        seen.append(count[-1])
    assert seen == [2, 1, 1, 2]
