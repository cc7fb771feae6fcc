"""Test sets by their sacrebleu name: `sacrebleu:wmt19`, or `sacrebleu:wmt21:A+B` to choose references."""

import contextlib
import copy
import socket
import sys
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from pipeline.corpus.downloads import TIMEOUT
from pipeline.errors import InputError, first_line
from pipeline.languages import Languages

PREFIX = "sacrebleu:"


def _dataset(spec: str, languages: Languages) -> Any:
    from sacrebleu import DATASETS

    name = spec.split(":")[1]
    if name not in DATASETS or "-".join(languages) not in DATASETS[name].langpairs:
        raise InputError(f"{spec}: sacrebleu has no such set for {'-'.join(languages)}. See sacrebleu --list.")
    return DATASETS[name]


def _folder(name: str) -> Path:
    from sacrebleu import utils

    return Path(utils.SACREBLEU_DIR, name)


def is_downloaded(spec: str, languages: Languages) -> bool:
    """Whether sacrebleu has the set's text. It offers no way to ask that does not download."""
    name = _dataset(spec, languages).name
    return (_folder(name) / f"{name.replace('/', '_')}.{'-'.join(languages)}.src").is_file()


def describe(spec: str, languages: Languages) -> str:
    """Where the set comes from and how to fetch it by hand, for an error message."""
    dataset = _dataset(spec, languages)
    return (
        f"{spec}\n    from {', '.join(dataset.data)}\n"
        f"    run `sacrebleu -t {dataset.name} -l {'-'.join(languages)} --echo src` on a connected machine "
        f"and copy its folder to {_folder(dataset.name)}"
    )


def testset_files(spec: str, languages: Languages, mirror: str | None = None) -> list[Path]:
    """The source's file and the references', downloaded by sacrebleu if need be."""
    dataset, pair = copy.copy(_dataset(spec, languages)), "-".join(languages)
    if mirror:  # in a folder per set, because several are called test.tgz
        base = _logged_in(mirror).rstrip("/")
        dataset.data = [f"{base}/{dataset.name}/{url.rpartition('/')[2]}" for url in dataset.data]
    previous_timeout = socket.getdefaulttimeout()
    socket.setdefaulttimeout(2 * TIMEOUT)  # sacrebleu sets none
    try:
        with contextlib.redirect_stdout(sys.stderr):
            fields = dict(zip(dataset.fieldnames(pair), dataset.get_files(pair), strict=True))
            references = dataset.get_reference_files(pair)
    except (OSError, SystemExit) as error:
        raise InputError(f"{describe(spec, languages)}\n    (download failed: {first_line(error)})") from error
    finally:
        socket.setdefaulttimeout(previous_timeout)
    if spec.count(":") > 1:
        chosen = [f"ref:{name}" for name in spec.split(":")[2].split("+")]
        if not set(chosen) <= set(fields):
            known = sorted(field[4:] for field in fields if field.startswith("ref:"))
            raise InputError(f"{spec}: the set's named references are {', '.join(known) or 'none'}.")
        references = [fields[name] for name in chosen]
    return [Path(name) for name in (fields["src"], *references)]


def _logged_in(address: str) -> str:
    """The address without its user. sacrebleu's urllib takes none there, and gets it through an opener."""
    from urllib import request

    if (parts := urlsplit(address)).username is None:
        return address
    bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    passwords = request.HTTPPasswordMgrWithPriorAuth()
    passwords.add_password(None, bare, unquote(parts.username), unquote(parts.password or ""), is_authenticated=True)
    request.install_opener(request.build_opener(request.HTTPBasicAuthHandler(passwords)))
    return bare
