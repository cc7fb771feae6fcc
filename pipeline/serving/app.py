"""The routes."""

import dataclasses
from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.exceptions import HTTPException

from pipeline.api.translator import Translator
from pipeline.errors import InputError
from pipeline.files.paths import PACKAGE
from pipeline.metrics.bleu import may_lack_orders
from pipeline.metrics.surface import ListStatistics
from pipeline.nbest import NBestList
from pipeline.serving import libretranslate
from pipeline.serving.guard import MAX_CANDIDATES, MAX_CHARACTERS, Queue, admitted
from pipeline.serving.menu import Choice
from pipeline.serving.tmx import as_tmx
from pipeline.text.markup.formats import Format

_TURN = 600  # characters that are translated before other requests get their turn
_FILES = {"": "serving/page/index.html"}
_FILES |= {name: f"serving/page/{name}" for name in ("serve.js", "serve.css")}
_FILES |= {name: f"reporting/page/{name}" for name in ("lists.js", "report.css")}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Text = Annotated[str, Field(max_length=MAX_CHARACTERS)]


class _Pair(BaseModel):
    model_config = ConfigDict(extra="forbid")
    source: Text
    target: Text = ""


class _Asked(_Pair):
    """For a list, `target` is its prefix."""

    method: str
    candidates: Annotated[int, Field(ge=1, le=MAX_CANDIDATES)] = 5
    diversity: Annotated[float, Field(allow_inf_nan=False)] | None = None


def make_app(
    translator: Translator,
    menu: dict[str, Choice],
    queue: Queue,
    token: str | None,
    judge: Callable[[NBestList], float | None] | None = None,
) -> FastAPI:
    """The routes. The first method of the menu serves `/translate`, and `judge` gives a list's drift."""
    app, languages = FastAPI(openapi_url=None), translator.languages

    async def fields(request: Request) -> dict[str, Any]:
        return await admitted(request, token)

    given = Depends(fields)

    def options_of(asked: _Asked) -> dict[str, Any]:
        if asked.method not in menu:
            raise InputError(f"there is no such method here. Choose from: {', '.join(menu)}.")
        return menu[asked.method].options(asked.candidates, asked.diversity)

    async def in_turns(texts: list[str], size: int, format_: Format | None) -> list[NBestList]:
        options = next(iter(menu.values())).options(size) | ({"format": format_} if format_ else {})
        if "retrieval.matches" in options:  # the protocol cannot mark a fuzzy match
            options["retrieval.matches"] = 0
        turns = translator._in_turns(texts, options, _TURN)
        lists = await queue.run(turns.__next__)
        while lists is None:
            lists = await queue.run(turns.__next__, continues=True)
        return lists

    @app.post("/translate")
    async def translate(values: dict[str, Any] = given) -> Any:
        return await libretranslate.answer(libretranslate.Asked(**values), languages, in_turns)

    @app.post("/detect")
    async def detect(values: dict[str, Any] = given) -> Any:
        return [libretranslate.Texts(**values).detected(languages[0])]

    @app.get("/languages")
    async def language_list() -> Any:  # clients ask for it without their key
        return libretranslate.described(languages)

    @app.post("/api/about")
    async def about(values: dict[str, Any] = given) -> Any:
        methods = {
            name: {"key": choice.key, "ladder": choice.ladder, "value": choice.values.get(choice.key or "")}
            for name, choice in menu.items()
        }
        return {"languages": languages, "methods": methods, "saved": len(await queue.run(translator.added))}

    @app.post("/api/list")
    async def nbest(values: dict[str, Any] = given) -> Any:
        options = options_of(asked := _Asked(**values))

        def judged() -> dict[str, Any]:
            (found,) = translator.translate([asked.source], "knn", options, prefixes=[asked.target])
            generated = found.without_fuzzy()
            return {
                "list": [[entry.text, entry.score, found.remark(entry)] for entry in found.candidates],
                "dp": ListStatistics([generated.texts], [], languages[1]).summary()["dp"],
                "is_short": may_lack_orders([generated.texts], languages[1]),
                "drift": judge and judge(generated),
            }

        return await queue.run(judged)

    @app.post("/api/explain")
    async def explain(values: dict[str, Any] = given) -> Any:
        options = options_of(asked := _Asked(**values))
        tokens = await queue.run(lambda: translator.explain(asked.source, asked.target, "knn", options))
        return list(map(dataclasses.asdict, tokens))

    @app.post("/api/save")
    async def save(values: dict[str, Any] = given) -> Any:
        pair = _Pair(**values)
        if not await queue.run(lambda: translator.add([(pair.source, pair.target)])):
            raise InputError("this pair cannot be stored: a side is empty, or too long for the model.")
        return {}

    @app.post("/api/export")
    async def export(values: dict[str, Any] = given) -> Response:
        return Response(as_tmx(await queue.run(translator.added), languages), media_type="application/x-tmx+xml")

    for name, path in _FILES.items():
        app.add_route(f"/{name}", lambda request, path=path: FileResponse(PACKAGE / path))  # type: ignore[misc]
    for kind in (HTTPException, InputError, ValidationError):
        app.add_exception_handler(kind, _refusal)
    app.middleware("http")(_with_headers)
    if token:  # which any page must then send
        app.add_middleware(CORSMiddleware, allow_origins=["*"], allow_methods=["GET", "POST"], allow_headers=["*"])
    return app


def _refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code)
    if isinstance(error, ValidationError):
        return JSONResponse({"error": f"{error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}."}, 400)
    return JSONResponse({"error": str(error)}, 400)


async def _with_headers(request: Request, respond: Callable[[Request], Awaitable[Response]]) -> Response:
    response = await respond(request)
    response.headers.update(_HEADERS)
    return response
