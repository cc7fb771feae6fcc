"""Sharing the translator among requests, so that a short one never waits for a long one.

Each request's work is a coroutine (a greenlet) on the thread that loaded the model: another thread would bring
another OpenMP team, which slows small products. At every `give_way`, the work that has had the least time goes on.
"""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

import torch
from fastapi import HTTPException
from greenlet import getcurrent, greenlet

from pipeline import turns

MAX_WAITING = 16  # requests
_FIRST_TURN = 0.05  # seconds. Each later turn is twice as long, so that long requests seldom swap.

T = TypeVar("T")


class _Abandoned(BaseException):
    """Ends the work of a client that has hung up."""


class _Job:
    def __init__(self, work: Callable[[], Any]) -> None:
        self.work, self.outcome = work, Future[Any]()
        self.seconds = 0.0
        self.coroutine: greenlet | None = None

    @property
    def turn(self) -> int:
        """How many turns it has used up. One that is abandoned goes first, and only to end."""
        return -1 if self.outcome.cancelled() else int(math.log2(1 + self.seconds / _FIRST_TURN))


class Scheduler:
    """`run` is for the event loop, and `work` for the model's thread."""

    def __init__(self) -> None:
        self._arrivals: SimpleQueue[_Job | None] = SimpleQueue()
        self._jobs: list[_Job] = []  # in the order of their arrival
        self._waiting, self._is_closed, self._clock = 0, False, 0.0

    async def run(self, work: Callable[[], T]) -> T:
        """The work's result, or a refusal at once if too many wait. Cancelling this ends the work."""
        if self._waiting >= MAX_WAITING:
            raise HTTPException(429, f"{MAX_WAITING} requests are waiting already. Try again shortly.")
        self._waiting += 1
        self._arrivals.put(job := _Job(work))
        try:
            return await asyncio.wrap_future(job.outcome)
        finally:
            self._waiting -= 1

    def work(self) -> None:
        """Work until `close`."""
        while not self._is_closed:
            if job := self._next_job():
                job.coroutine = job.coroutine or greenlet(self._carry_out)
                self._clock = time.perf_counter()
                job.coroutine.switch(job)
                if job.coroutine.dead:
                    self._jobs.remove(job)
            elif not self._is_closed:
                self._admit(self._arrivals.get())

    def close(self) -> None:
        """No more requests will come."""
        self._arrivals.put(None)

    def _next_job(self) -> _Job | None:
        while not self._arrivals.empty():
            self._admit(self._arrivals.get())
        return min(self._jobs, key=lambda job: job.turn, default=None)

    def _admit(self, job: _Job | None) -> None:
        if job is None:
            self._is_closed = True
        else:
            self._jobs.append(job)

    def _carry_out(self, job: _Job) -> None:
        turns.switch.set(lambda: self._give_way(job))  # a greenlet has its own context
        try:
            turns.give_way()
            result = job.work()
        except _Abandoned:
            return
        except Exception as error:
            if job.outcome.set_running_or_notify_cancel():
                job.outcome.set_exception(error)
        else:
            if job.outcome.set_running_or_notify_cancel():
                job.outcome.set_result(result)

    def _give_way(self, job: _Job) -> None:
        now = time.perf_counter()
        job.seconds, self._clock = job.seconds + now - self._clock, now
        if self._next_job() is not job:
            scheduler = getcurrent().parent
            assert scheduler is not None
            with torch.inference_mode(False):  # which is the thread's, and must not pass from one job to another
                scheduler.switch()
        if job.outcome.cancelled():
            raise _Abandoned
