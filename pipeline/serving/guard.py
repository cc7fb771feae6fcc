"""Who may ask, and how much."""

import asyncio
import hmac
import ipaddress
import json
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

from fastapi import HTTPException, Request

MAX_CHARACTERS = 2000  # on the page
MAX_BATCH_CHARACTERS, MAX_BATCH_TEXTS = 200_000, 1000  # for /translate
MAX_CANDIDATES = 20
MAX_WAITING = 16  # requests
_MAX_BYTES = 2 << 20

T = TypeVar("T")


def is_loopback(host: str) -> bool:
    """Whether a name or an address is this machine's own."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


async def admitted(request: Request, token: str | None) -> dict[str, Any]:
    """The fields of a request that may be answered, from its JSON, its form or its query."""
    if not token:  # a token is proof enough, from any page or browser extension
        _refuse_other_sites(request)
    fields = await _fields(request)
    given = str(fields.pop("api_key", None) or "")
    if token and not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
        raise HTTPException(403, "give the server's token as api_key, or open the page with #token=TOKEN.")
    return fields


def _refuse_other_sites(request: Request) -> None:
    # Another site can point a name of its own at this machine, and would then count as the same origin.
    if not is_loopback(request.url.hostname or ""):
        raise HTTPException(403, "without a token, this server answers only as localhost.")
    origin, site = request.headers.get("origin"), request.headers.get("sec-fetch-site", "none")
    is_foreign = origin is not None and origin.partition("://")[2] != request.headers.get("host")
    if is_foreign or site not in ("same-origin", "none"):
        raise HTTPException(403, "pages of other sites need a token. Start the server with $PKNN_TOKEN set.")


async def _fields(request: Request) -> dict[str, Any]:
    length = request.headers.get("content-length", "0")
    if "transfer-encoding" in request.headers:
        raise HTTPException(411, "give the request a Content-Length.")
    if int(length) > _MAX_BYTES:
        raise HTTPException(413, f"a request may have {_MAX_BYTES:,} bytes. Send less text at a time.")
    if "json" not in request.headers.get("content-type", ""):
        async with request.form(max_files=0, max_part_size=_MAX_BYTES) as form:
            several = {"q": form.getlist("q")} if len(form.getlist("q")) > 1 else {}
            return {**request.query_params, **form, **several}
    try:
        fields = {**request.query_params, **json.loads(await request.body() or "{}")}
        json.dumps(fields, ensure_ascii=False).encode()  # JSON can hold halves of characters
    except (ValueError, TypeError, RecursionError) as error:
        raise HTTPException(400, "the body is not a JSON object of Unicode text.") from error
    return fields


class Queue:
    """One request at a time has the translator, so each gets what it would get alone."""

    def __init__(self) -> None:
        self._tasks: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._waiting = 0

    async def run(self, work: Callable[[], T], continues: bool = False) -> T:
        """The work's result, or a refusal at once if too many wait. A request that `continues` is never refused."""
        if self._waiting >= MAX_WAITING and not continues:
            raise HTTPException(429, f"{MAX_WAITING} requests are waiting already. Try again shortly.")
        self._waiting += 1
        self._tasks.put((work, outcome := Future[T]()))
        try:
            return await asyncio.wrap_future(outcome)
        finally:
            self._waiting -= 1

    def work(self) -> None:
        """Work until `close`. Call it where the model was loaded: a second OpenMP team slows small products."""
        for work, outcome in iter(self._tasks.get, None):
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(work())
                except Exception as error:
                    outcome.set_exception(error)

    def close(self) -> None:
        """No more requests will come."""
        self._tasks.put(None)
