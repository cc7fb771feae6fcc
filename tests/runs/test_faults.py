"""Kills, races, damage and full disks, with real processes."""

import resource
import shutil
import signal
from pathlib import Path

import pytest
from mlflow.tracking import MlflowClient

from pipeline.runs.cache import file_digest
from tests.support import finish, sealed, start, texts_in, wait_until

CHUNKED = ("runtime.chunk_pairs=20", "runtime.chunk_keys=200", "runtime.chunk_sentences=1", "stage=generate")
STREAMED = ("index=ivfpq", "index.lists=8", "index.code_bytes=16", "index.keep_keys=false", "index.train_keys=600")


def leftovers():
    return list(Path("cache").glob("*/*.partial-*"))


@pytest.mark.slow
def test_a_kill_in_any_stage_loses_no_finished_chunk(pknn, small):
    arguments = (*small, *CHUNKED, *STREAMED)
    pknn(*arguments, "cache_dir=undisturbed", "output_dir=expected").ok()
    stages = [("chunks", "tokenised"), ("keys", ""), ("chunks", "quantised"), ("chunks", "lists")]
    for kind, label in stages:
        # Killed twice in each stage, to see that the second process builds on the first one's chunks.
        finished = {}
        for _ in range(2):
            process = start(*arguments, "output_dir=out")
            wait_until(lambda: len(sealed("cache", kind, label)) > len(finished) or process.poll() is not None)  # noqa: B023
            process.kill()
            assert finish(process).code == -signal.SIGKILL
            assert finished.items() < sealed("cache", kind, label).items()
            finished = sealed("cache", kind, label)
    assert [path.name for path in Path("out").iterdir()] == [".pknn.lock"]
    pknn(*arguments, "output_dir=out").ok()
    assert Path("out/nbest.jsonl").read_bytes() == Path("expected/nbest.jsonl").read_bytes()
    assert not leftovers() and not sealed("cache", "chunks")


@pytest.mark.slow
def test_eight_jobs_on_an_empty_cache_and_store_build_everything_once(small):
    processes = [start(*small, "mlflow.enabled=true", f"seed={n % 2}", f"output_dir=out/{n}") for n in range(8)]
    said = "".join(finish(process).ok().err for process in processes)
    built = {
        "the tokenised custom corpus": 1,
        "the custom datastore": 1,
        "the knn lists": 1,
        "the dbs_knn_randomize lists": 2,
    }
    assert {label: said.count(f"Building {label}.") for label in built} == built
    assert all(texts_in(f"out/{n}") == texts_in(f"out/{n % 2}") for n in range(8))
    client = MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}")
    runs = client.search_runs([client.get_experiment_by_name("custom").experiment_id])
    assert [run.info.status for run in runs] == ["FINISHED"] * 8


@pytest.mark.slow
def test_a_job_waiting_on_a_lock_goes_on_when_its_holder_dies(small):
    holder = start(*small, *CHUNKED)
    wait_until(lambda: sealed("cache", "chunks"))
    holder.send_signal(signal.SIGSTOP)
    try:
        waiter = start(*small, *CHUNKED, "output_dir=out")
        assert "Waiting for another job" in waiter.stderr.readline()
    finally:
        holder.kill()
        finish(holder)
    finish(waiter).ok()
    assert len(texts_in("out")) == 8


def truncate(path):
    path.write_bytes(path.read_bytes()[:-9])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("kind", "name", "harm"),
    [
        ("datastore", "index.faiss", truncate),
        ("datastore", "target.bin", flip_a_bit),
        ("datastore", "manifest.json", truncate),
        ("nbest", "nbest.jsonl", flip_a_bit),
        ("corpus", "target.ends", Path.unlink),
    ],
)
@pytest.mark.slow
def test_a_damaged_artifact_is_rebuilt(pknn, small, kind, name, harm):
    pknn(*small, "stage=generate", "output_dir=before").ok()
    (folder,) = sealed("cache", kind)
    harm(folder / name)
    if kind != "nbest":
        shutil.rmtree("cache/nbest")
    assert f"Rebuilding {folder}: {name}" in pknn(*small, "stage=generate", "output_dir=after").ok().err
    assert texts_in("after") == texts_in("before")


def test_a_datastore_from_other_inputs_is_not_used(pknn, small):
    pknn(*small, "stage=index").ok()
    pknn(*small, "stage=index", "key=decoder_output", "cache_dir=other").ok()
    (mine,), (foreign,) = sealed("cache", "datastore"), sealed("other", "datastore")
    shutil.copytree(foreign, mine, dirs_exist_ok=True)
    assert "built from other inputs" in pknn(*small, "stage=index").ok().err


def test_a_remembered_hash_is_dropped_after_a_write(tmp_path):
    path = tmp_path / "large"
    path.write_bytes(bytes(33 << 20))
    before = file_digest(path, tmp_path / "memory")
    flip_a_bit(path)
    assert len(list((tmp_path / "memory").iterdir())) == 1 and file_digest(path, tmp_path / "memory") != before


@pytest.mark.slow
def test_a_full_disk_gives_a_message_and_no_half_written_artifact(pknn, small):
    def limit_file_size():  # the kernel refuses the write as it would on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    arguments = (*small, "runtime.chunk_keys=500")
    finish(start(*arguments, preexec_fn=limit_file_size)).refused(
        "no room in cache for the custom datastore", "cache prune"
    )
    keys = sealed("cache", "keys")
    assert keys and not sealed("cache", "datastore") and not leftovers()
    pknn(*arguments).ok()
    assert sealed("cache", "keys") == keys


@pytest.mark.slow
def test_a_sharded_build_gives_the_lists_of_an_unsharded_one(pknn, small):
    arguments = (*small, *STREAMED, "stage=generate")
    pknn(*arguments, "cache_dir=whole", "output_dir=expected").ok()
    sharded = ("hydra/launcher=local", "runtime.shards=2", "runtime.chunk_keys=900", "runtime.chunk_sentences=3")
    said = finish(start(*arguments, *sharded, "output_dir=out")).ok().err
    assert all(f"Step {step}_shards: 2 jobs" in said for step in ("key", "code", "main")), said
    assert texts_in("out/00") == texts_in("expected")
    assert not any("Waiting for another job" in log.read_text() for log in Path("out/.submitit").rglob("*.err"))
