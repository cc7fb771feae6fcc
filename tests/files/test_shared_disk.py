"""What one node makes, another must see, though its client has just found it missing."""

import threading
from pathlib import Path

import pytest

from pipeline.corpus.downloads import fetch
from pipeline.datastore.live.changes import Changes
from pipeline.files import shared_disk
from pipeline.runs.cache import Artifact
from pipeline.settings.inputs import Download
from tests.simulation.cluster import needs_fuse
from tests.simulation.lagging_disk import mounted
from tests.support import file_server, wait_until, write_lines

pytestmark = [pytest.mark.slow, needs_fuse]


@pytest.fixture
def here(request):
    """This node's mount of the folder `there`, which stands for any other node's."""
    Path("there").mkdir()
    kind = getattr(request, "param", "nfs")
    with mounted("there", "here", kind, 1.5 if kind == "stubborn" else 600) as mount:
        yield mount


every_client = pytest.mark.parametrize("here", ["nfs", "nocto", "stubborn"], indirect=True)


@every_client
def test_a_file_shows_that_a_plain_look_would_miss(here, monkeypatch):
    monkeypatch.setattr(shared_disk, "PATIENCE", 5)
    assert not shared_disk.is_there(here / "job/run.json")
    write_lines(Path("there/job/run.json"), ["{}"])
    assert not (here / "job/run.json").exists()
    assert shared_disk.wait_for(here / "job/run.json") and (here / "job/run.json").read_text() == "{}\n"
    monkeypatch.setattr(shared_disk, "PATIENCE", 0)
    assert not shared_disk.wait_for(here / "job/never.json")


@every_client
def test_a_job_that_waited_for_the_lock_takes_the_holders_artifact(here, caplog):
    caplog.set_level("INFO")
    built, has_lock = [], threading.Event()

    def build(folder):
        built.append(folder)
        has_lock.set()
        wait_until(lambda: "Waiting for another job" in caplog.text, 20)
        (folder / "value.json").write_text("7")

    holder = threading.Thread(target=Artifact(Path("there"), "measures", "a value", 1, build).get)
    holder.start()
    has_lock.wait(20)
    assert Artifact(here, "measures", "a value", 1, build).value() == 7 and len(built) == 1
    holder.join()


def test_another_nodes_download_is_not_fetched_again(here):
    with file_server({"a.bin": b"weights"}) as (url, requests):
        ours, theirs = (Download(folder=top, files="a.bin", source="", url=f"{url}/a.bin") for top in (here, "there"))
        (here / ".a.bin.lock").touch()
        assert not (here / "a.bin").exists()
        fetch(theirs)
        fetch(ours)
    assert len(requests) == 1


def test_the_first_pair_that_another_node_adds_is_seen(here):
    ours = Changes(here)
    Changes(Path("there")).add([("Datei", "file")])
    ours.refresh()
    assert ours.pairs == [("Datei", "file")]
