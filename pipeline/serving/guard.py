"""Who may ask, and how much."""

import hmac
import ipaddress
import json
from typing import Any, NamedTuple

from fastapi import HTTPException, Request

MAX_CHARACTERS = 2000  # on the page
MAX_BATCH_CHARACTERS, MAX_BATCH_TEXTS = 200_000, 1000  # for /translate
MAX_CANDIDATES = 20
_MAX_BYTES, _MAX_FIELDS = 2 << 20, 100

Fields = dict[str, Any]


def is_loopback(host: str) -> bool:
    """Whether a name or an address is this machine's own."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class ApiKeys(NamedTuple):
    """What a request must send as its `api_key`."""

    page: str
    """Made at each start. It may do everything, and so read and change the memory."""
    clients: str | None
    """`$PKNN_TOKEN`, which only translates. Without one, anyone on this machine may."""


async def admitted(request: Request, keys: ApiKeys, is_for_page: bool) -> Fields:
    """The fields of a request that may be answered, from its JSON, its form or its query."""
    if not keys.clients:  # a token is proof enough, from any page or browser extension
        _refuse_other_sites(request)
    fields = await _fields(request)
    if len(fields) > _MAX_FIELDS:
        raise HTTPException(400, f"a request may have {_MAX_FIELDS} fields. Send several texts as a list in q.")
    given = str(fields.pop("api_key", None) or "").encode(errors="replace")
    if hmac.compare_digest(given, keys.page.encode()):
        return fields
    if is_for_page:
        raise HTTPException(403, "Open the whole address that pknn serve printed. Its #token= is new at each start.")
    if keys.clients and not hmac.compare_digest(given, keys.clients.encode()):
        raise HTTPException(403, "give the server's $PKNN_TOKEN as api_key.")
    return fields


def _refuse_other_sites(request: Request) -> None:
    # Another site can point a name of its own at this machine, and would then count as the same origin.
    if not is_loopback(request.url.hostname or ""):
        raise HTTPException(403, "without a token, this server answers only as localhost.")
    origin, site = request.headers.get("origin"), request.headers.get("sec-fetch-site", "none")
    is_foreign = origin is not None and origin.partition("://")[2] != request.headers.get("host")
    if is_foreign or site not in ("same-origin", "none"):
        raise HTTPException(403, "pages of other sites need a token. Start the server with $PKNN_TOKEN set.")


async def _fields(request: Request) -> Fields:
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
