import io
import random
import tarfile
from pathlib import Path

import pytest

from pipeline.corpus.downloads import fetch
from pipeline.errors import InputError
from pipeline.settings.inputs import Download
from tests.standins import tar_of, zip_of
from tests.support import file_server


def download(url, *files):
    return Download(folder="data/corpus", files=files, source="a test", url=url)


def test_a_broken_transfer_resumes():
    content = random.Random(0).randbytes(300_000)
    with file_server({"a.bin": content}, cut_after=1 << 17) as (url, requests):
        fetch(download(f"{url}/a.bin", "a.bin"))
        fetch(download(f"{url}/a.bin", "a.bin"))
    assert Path("data/corpus/a.bin").read_bytes() == content
    assert [first for _, first in requests] == [0, 1 << 17, 1 << 18]


@pytest.mark.parametrize("pack", [tar_of, zip_of])
def test_only_the_wanted_files_are_unpacked(pack):
    archive = pack({"top/it/train.de": b"it", "top/law/train.de": b"law", "../../outside": b"x"})
    with file_server({"a": archive}) as (url, _):
        fetch(download(f"{url}/a", "it/train.de"))
    assert [path for path in Path().rglob("[!.]*") if path.is_file()] == [Path("data/corpus/it/train.de")]
    assert Path("data/corpus/it/train.de").read_bytes() == b"it"


def test_a_link_in_an_archive_is_not_followed():
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as tar:
        link = tarfile.TarInfo("train.de")
        link.type, link.linkname = tarfile.SYMTYPE, "../../elsewhere"
        tar.addfile(link)
    with file_server({"a": stream.getvalue()}) as (url, _), pytest.raises(InputError, match="does not hold"):
        fetch(download(f"{url}/a", "train.de"))


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({}, "404"),
        ({"a": b"<!DOCTYPE html><html><title>Google Drive - Quota exceeded</title>"}, "quota is used up. Try later"),
        ({"a": b"\n<html>Please log in"}, "a web page"),
        ({"a": zip_of({"train.de": b"x"})[:-9]}, "archive is broken"),
    ],
)
def test_a_failure_names_the_file_its_source_and_its_place(files, reason):
    with file_server(files) as (url, _), pytest.raises(InputError, match=reason) as error:
        fetch(download(f"{url}/a", "train.de"))
    assert all(part in str(error.value) for part in ("train.de", url, "data/corpus"))


def test_a_checksum_is_compared_with_the_file_as_it_was_sent():
    abc = "BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD"  # the example of FIPS 180-2
    with file_server({"right": b"abc", "wrong": b"abd"}) as (url, _):
        fetch(download(f"{url}/right", "right").model_copy(update={"sha256": abc}))
        with pytest.raises(InputError, match=r"delete .*wrong\.part"):
            fetch(download(f"{url}/wrong", "wrong").model_copy(update={"sha256": abc}))
    assert [path.name for path in Path("data/corpus").glob("[!.]*")] == ["right"]
