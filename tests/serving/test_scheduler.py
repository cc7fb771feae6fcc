"""Requests that share one thread."""

import asyncio
import functools
import threading

import pytest
import torch
from fastapi import HTTPException

import pipeline
from pipeline.serving import scheduler as scheduling
from pipeline.serving.scheduler import MAX_WAITING, Scheduler
from pipeline.turns import give_way
from tests.support import plone_pairs


@pytest.fixture
def scheduler():
    (thread := threading.Thread(target=(started := Scheduler()).work, daemon=True)).start()
    yield started
    started.close()
    thread.join(60)
    assert not thread.is_alive()


def test_a_full_queue_refuses_at_once(scheduler):
    async def overfill(gate):
        waiting = [asyncio.create_task(scheduler.run(gate.wait)) for _ in range(MAX_WAITING)]
        await asyncio.sleep(0)
        try:
            with pytest.raises(HTTPException, match="429"):
                await scheduler.run(list)
        finally:
            gate.set()
        return all(await asyncio.gather(*waiting)) and await scheduler.run(lambda: True)

    assert asyncio.run(overfill(threading.Event()))


def test_endless_work_lets_other_work_run_and_ends_with_its_client(scheduler):
    begun, ended = threading.Event(), threading.Event()

    @torch.inference_mode()
    def endless():
        begun.set()
        try:
            while torch.is_inference_mode_enabled():
                give_way()
        finally:
            ended.set()

    async def clients():
        long = asyncio.create_task(scheduler.run(endless))
        await asyncio.to_thread(begun.wait)
        assert await asyncio.wait_for(scheduler.run(torch.is_inference_mode_enabled), 60) is False
        with pytest.raises(ZeroDivisionError):
            await scheduler.run(lambda: 1 / 0)
        assert not ended.is_set()
        long.cancel()
        assert await asyncio.to_thread(ended.wait, 60)

    asyncio.run(clients())


def test_calls_that_swap_at_every_chance_get_what_each_gets_alone(scheduler, datastore_folder, monkeypatch):
    # Two of them need the same keys, and neither may wait for the other.
    monkeypatch.setattr(scheduling._Job, "turn", property(lambda job: job.seconds))
    sources, options = [source for source, _ in plone_pairs("train", 2)], {"search.beam": 3, "runtime.key_store_gb": 0}

    def calls():
        translator = pipeline.Translator("demo", datastore_folder, options=options)
        return [
            functools.partial(translator.translate, sources, name) for name in ("recommended", "knn", "recommended")
        ]

    async def together():
        return await asyncio.wait_for(asyncio.gather(*map(scheduler.run, calls())), 120)

    assert [[nbest.texts for nbest in lists] for lists in asyncio.run(together())] == [
        [nbest.texts for nbest in call()] for call in calls()
    ]
