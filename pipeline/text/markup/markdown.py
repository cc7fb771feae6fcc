"""Markdown: CommonMark with GitHub's tables and strikethrough. Everything but the text comes back as it was written."""

import functools
import html
import itertools
import re
from collections.abc import Callable
from typing import Any

from markdown_it import MarkdownIt

from pipeline.errors import InputError
from pipeline.text.markup.document import MAX_NESTING, Document
from pipeline.text.markup.html import add_html

_SIGNS = re.compile(
    r"""
    (?<![\w*]) (\*{1,3}) [^\s*] [^*\n]*+ (?<!\s) \1 (?![\w*])   # **bold**
    | \] \( [^\s()\]]*+ (?:\ "[^"\n\]]*+")? \)                  # [text](address)
    | ^ (?: \#{1,6}\ \S | ``` | [-*>]\ \S )                     # a heading, a fence, an item or a quotation
    """,
    re.VERBOSE | re.MULTILINE,
)
_FRONT_MATTER = re.compile(r"---\r?\n\w[\w-]*+:.*?\n---[^\S\n]*(?:\n|\Z)", re.DOTALL)
_LINE_END = re.compile(r"\r\n?|\n")
_TASK_BOX = re.compile(r"\[[ xX]\] ")
_LONGEST_BLOCK = 20_000  # characters; the parser is slow on a long run of brackets
_CONTENT_RULES = ("backticks", "autolink", "image", "escape")
_DELIMITER_RULES = ("emphasis", "strikethrough")

_Code = tuple[int, int, str]  # a span of a block's source, and its kind


def looks_like_markdown(text: str) -> bool:
    """Whether it holds emphasis, a link, a heading, a list or the like."""
    return bool(_SIGNS.search(text))


def add_markdown(document: Document, source: str) -> None:
    """Add a document. The lines of a paragraph become one line."""
    front = _FRONT_MATTER.match(source)
    document.parts.append(front[0] if front else "")
    source = source[front.end() :] if front else source
    line_starts = [0, *(each.end() for each in _LINE_END.finditer(source)), len(source)]
    environment: dict[str, Any] = {}
    done = 0
    for token in _parser(blocks_only=True).parse(source, environment):
        if token.level >= MAX_NESTING:
            raise InputError(f"Markdown is nested over {MAX_NESTING} deep. Simplify it.")
        if token.type not in ("inline", "html_block") or not (token.map and token.content):
            continue
        start, stop = max(done, line_starts[token.map[0]]), line_starts[min(token.map[1], len(line_starts) - 1)]
        if token.type == "html_block":
            if not token.level:  # within a list or a quotation its lines carry their signs, so it stays as it is
                document.parts.append(source[done:start])
                add_html(document, source[start : (done := stop)], keeps_line_breaks=True)
        elif places := _places(source, token.content.split("\n"), start, stop):
            document.parts.append(source[done : places[0][0]])
            _add_inline(document, source, places, environment)
            done = places[-1][1]
    document.parts.append(source[done:])


def _places(source: str, lines: list[str], start: int, stop: int) -> list[tuple[int, int]]:
    """Where a block's lines stand in the source, after the signs of lists and quotations. Empty if not found."""
    places = []
    for line in map(str.lstrip, lines):
        if len(lines) > 1:  # each then ends its line, and may look like the sign that starts it
            end = _LINE_END.search(source, start, stop)
            place, start = source.rfind(line, start, end.start() if end else stop), end.end() if end else stop
        elif (place := source.find(line, start, stop)) < 0:
            place = source.find(line := line.replace("|", "\\|"), start, stop)  # as a table's cell spells it
        if place < 0:
            return []
        places.append((place, place + len(line)))
    return places


def _add_inline(document: Document, source: str, places: list[tuple[int, int]], environment: dict[str, Any]) -> None:
    content = "\n".join(source[start:stop] for start, stop in places)
    if len(content) > _LONGEST_BLOCK:
        raise InputError(f"a paragraph of Markdown has over {_LONGEST_BLOCK:,} characters. Add blank lines.")
    codes: list[_Code] = [(0, box.end() - 1, "tag")] if (box := _TASK_BOX.match(content)) else []
    _parser().inline.parse(content, _parser(), environment | {"content": content, "codes": codes}, [])
    gaps = (source[stop:start] for (_, stop), (start, _) in itertools.pairwise(places))
    pieces, done = list[tuple[str, str]](), 0
    for start, stop, kind in sorted(codes):
        pieces.append(("text", content[done:start]))
        pieces.append((kind, content[max(start, done) : (done := max(stop, done))]))
    run = ""
    for kind, spelt in [*pieces, ("text", content[done:]), ("break", "")]:
        first, *later = spelt.split("\n")
        breaks = [next(gaps) for _ in later]  # each with the signs that start its next line
        spelt = " ".join([first, *later]) if kind == "text" else first + "".join(map(str.__add__, breaks, later))
        if kind == "break":
            document.add_block(run, functools.partial(_escaped, run))
            document.parts.append(spelt)
            run = ""
        elif kind == "text" or (kind == "entity" and html.unescape(spelt).isalnum()):
            run += document.own_text(spelt if kind == "text" else html.unescape(spelt))
        else:
            run += document.mark(spelt, kind == "tag")


def _escaped(source: str, text: str) -> str:
    """A sign that the model adds must not start any markup."""
    text = re.sub(r"[*_`\[\]<>|~#\\]", lambda sign: sign[0] if sign[0] in source else f"\\{sign[0]}", text)
    return text if text == source else re.sub(r"^(\d+(?=[.)] )|(?=[-+] ))", r"\1\\", text)


@functools.cache
def _parser(blocks_only: bool = False) -> MarkdownIt:
    parser = MarkdownIt("commonmark", {"maxNesting": MAX_NESTING + 5}).enable(["table", "strikethrough"])
    if blocks_only:
        return parser.disable("inline")
    # Its inline tokens have no positions, so its rules are wrapped to note them.
    rules = parser.inline.ruler
    for name, rule in zip(rules.get_active_rules(), rules.getRules(""), strict=True):
        rules.at(name, functools.partial(_noting, name, rule))
    return parser


def _noting(name: str, rule: Callable[[Any, bool], bool], state: Any, silent: bool) -> bool:
    start, count = state.pos, len(state.tokens)
    if not rule(state, silent):
        return False
    if not silent and state.src is state.env["content"]:  # and not an image's description
        state.env["codes"] += _codes(name, state, start, state.tokens[count:])
    return True


def _codes(rule: str, state: Any, start: int, tokens: list[Any]) -> list[_Code]:
    stop = state.pos
    if tokens and tokens[-1].type == "hardbreak":
        return [(len(state.src[:start].rstrip(" ")), stop, "break")]
    if rule == "link":
        return [(start, start + 1, "tag"), (state.md.helpers.parseLinkLabel(state, start, True), stop, "tag")]
    if rule in _DELIMITER_RULES:
        run = state.scanDelims(start, state.src[start] != "_")
        return [(start, stop, "tag")] if run.can_open or run.can_close else []
    kind = "content" if rule in _CONTENT_RULES else {"html_inline": "tag", "entity": "entity"}.get(rule)
    return [(start, stop, kind)] if kind else []
