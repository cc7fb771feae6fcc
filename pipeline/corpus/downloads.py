"""Fetching and unpacking the files that presets name."""

import hashlib
import logging
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from urllib.parse import parse_qs, urlsplit

from filelock import FileLock

from pipeline.credentials import without_credentials
from pipeline.errors import InputError, first_line
from pipeline.files import shared_disk
from pipeline.progress import progress
from pipeline.settings.inputs import Download

log = logging.getLogger(__name__)

TIMEOUT = 4  # seconds to connect
_READ_TIMEOUT = 60
_ATTEMPTS = 5


def missing_files(download: Download) -> list[str]:
    """The files that are not yet in the download's folder."""
    return [name for name in download.files if not shared_disk.is_there(download.folder / name)]


def describe(download: Download) -> str:
    """What is missing, where it comes from and where it goes, for an error message."""
    return without_credentials(
        f"{', '.join(missing_files(download))}\n    from {download.url or download.source}\n"
        f"    to be put in {download.folder}"
    )


def file_name(url: str) -> str:
    """The name under which a mirror serves this address."""
    parts = urlsplit(url)
    return parse_qs(parts.query).get("id", [Path(parts.path).name])[0]  # Google Drive names files by id


def fetch(download: Download, mirror: str | None = None, verify: bool = True) -> None:
    """Leave the download's files in its folder; an interrupted transfer continues where it stopped."""
    if not download.url:
        raise InputError(describe(download))
    name = file_name(download.url)
    url = f"{mirror.rstrip('/')}/{name}" if mirror else download.url
    try:
        download.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(download.folder / f".{name}.lock"):
            shared_disk.refresh(download.folder)  # the lock's last holder may have fetched them
            if not missing_files(download):
                return
            received = download.folder / f".{name}.part"
            archive = download.folder / download.keep_as if download.keep_as else received
            if not (download.keep_as and archive.is_file()):
                _receive(url, received)
                _refuse_web_page(received, download)
                if verify:
                    _refuse_other_checksum(received, download)
                received.replace(archive)
            if download.files == (name,):
                received.replace(download.folder / name)
            else:
                _unpack(archive, download)
    except OSError as error:  # requests' errors are among them
        reason = first_line(error) if getattr(error, "response", None) is not None else error.strerror
        raise InputError(f"{describe(download)}\n    (download failed: {reason or 'no connection'})") from error


def _receive(url: str, path: Path) -> None:
    import requests

    def size() -> int:
        return path.stat().st_size if path.exists() else 0

    for attempt in range(1, _ATTEMPTS + 1):
        start = size()
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
        try:
            with requests.get(url, headers=headers, stream=True, timeout=(TIMEOUT, _READ_TIMEOUT)) as response:
                if response.status_code == 416:  # nothing lies beyond what is here
                    return
                response.raise_for_status()
                log.info("Downloading %s", without_credentials(url))
                kept = start if response.status_code == 206 else 0
                total = int(response.headers.get("Content-Length", 0)) + kept or None
                bar = progress(file_name(url), total, "B", initial=kept, unit_scale=True)
                with bar, path.open("ab" if kept else "wb") as stream:
                    for block in response.iter_content(1 << 16):
                        bar.update(stream.write(block))
                return
        except requests.RequestException:
            if attempt == _ATTEMPTS or size() == start:
                raise


def _refuse_web_page(received: Path, download: Download) -> None:
    """Google Drive answers with a page, and no error, when a file has been downloaded too often that day."""
    with received.open("rb") as stream:
        start = stream.read(1 << 14).decode(errors="replace")
    if re.match(r"\s*<(!doctype html|html)", start, re.IGNORECASE):
        received.unlink()
        quota = re.search("quota|too many users", start, re.IGNORECASE)
        reason = "the file's daily download quota is used up" if quota else "the server sent a web page, not the file"
        cure = f"save it as {download.folder / download.keep_as}" if download.keep_as else "put the files in place"
        raise InputError(f"{describe(download)}\n    ({reason}. Try later, or download it in a browser and {cure})")


def _refuse_other_checksum(received: Path, download: Download) -> None:
    """The file is kept, so that a user who trusts it need not fetch it again."""
    if download.sha256:
        with received.open("rb") as stream:
            found = hashlib.file_digest(stream, "sha256").hexdigest()
        if found != download.sha256.lower():
            raise InputError(
                f"{describe(download)}\n    (its SHA-256 is {found}, and the preset has {download.sha256}. "
                f"To fetch it anew, delete {received}. If its publisher has replaced it, add verify_downloads=false)"
            )


def _unpack(archive: Path, download: Download) -> None:
    """Copy out the wanted files alone. The archive chooses no path, link or permission."""
    try:
        for member, content in _members(archive):
            for name in missing_files(download):
                if f"/{member}".endswith(f"/{name}"):
                    target = download.folder / name
                    target.parent.mkdir(parents=True, exist_ok=True)
                    partial = target.with_name(f".{target.name}.unpacking")
                    with partial.open("wb") as sink:
                        shutil.copyfileobj(content, sink)
                    partial.replace(target)
    except (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error) as error:
        archive.unlink()
        raise InputError(
            f"{describe(download)}\n    (the archive is broken: {error}. Run again to fetch it anew)"
        ) from error
    if not download.keep_as:
        archive.unlink()
    if missing_files(download):
        raise InputError(f"{describe(download)}\n    (the archive does not hold them)")


def _members(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if tarfile.is_tarfile(archive):
        with tarfile.open(archive) as tar:
            for entry in tar:
                if entry.isfile() and (content := tar.extractfile(entry)):
                    yield entry.name, content
    else:
        with zipfile.ZipFile(archive) as bundle:
            for name in bundle.namelist():
                with bundle.open(name) as content:
                    yield name, content
