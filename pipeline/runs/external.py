"""`stage=score score.nbest=FILE`: scoring any system's lists, with no translation model."""

import contextlib
import itertools
import logging
from pathlib import Path
from typing import Any

from pipeline.corpus.checks import tokenised_warning
from pipeline.errors import InputError
from pipeline.files.paths import user_path
from pipeline.files.reading import Encoding, read_lines, read_start
from pipeline.files.toolkit_lists import read_any_lists, subword_joiner
from pipeline.languages import unspaced_language
from pipeline.nbest import NBestList
from pipeline.runs.description import Description
from pipeline.runs.experiment import Companion, Outcome
from pipeline.runs.score import Result, Scoring, score_warnings
from pipeline.runs.workspace import Workspace
from pipeline.settings.base import as_list

log = logging.getLogger(__name__)


def score_files(workspace: Workspace) -> Outcome:
    """Read, check, rerank and score the files that `score.*` names."""
    settings = workspace.settings
    files, encoding = settings.score, Encoding(settings.domain.encoding)
    assert files.nbest is not None
    golds = [list(read_lines(path, encoding)) for path in files.references]
    sentences = max(len(list(itertools.dropwhile(lambda line: not line.strip(), reversed(lines)))) for lines in golds)
    if not sentences:
        raise InputError(f"{files.references[0]} is empty. Give one reference on each line.")
    main = Result(files.nbest.stem, read_any_lists(files.nbest, sentences, encoding))
    references = [_fitted(*gold, files.nbest, len(main.lists)) for gold in zip(files.references, golds, strict=True)]
    companions = {}
    for name, path in (("baseline", files.baseline), ("knn", files.knn_mt)):
        if path:
            result = Result(name, _read_companion(path, files.nbest, main.lists, encoding))
            alone = Workspace(settings.changed("score", nbest=path))
            companions[name] = Companion(result, Description(alone).parts())
    for key, scorer in settings.scorers.items():
        if scorer.needs_sources and not any(nbest.source for nbest in main.lists):
            raise InputError(
                f"{files.nbest} has no source sentences, and {key} needs them. Use a format that holds them."
            )

    scoring = Scoring(workspace, references)
    outcome = Outcome(Description(workspace).parts(), main, companions, scoring.reranked(main), references)
    sizes = [len(nbest.candidates) for nbest in main.lists]
    if short := sum(size < max(sizes) for size in sizes):
        outcome.warnings.append(
            f"{short} lists have fewer than {max(sizes)} candidates; they repeat to fill the ranks."
        )
    outcome.warnings += filter(None, map(tokenised_warning, map(str, files.references), references))
    outcome.warnings += filter(None, [tokenised_warning(str(files.nbest), [n.texts[0] for n in main.lists], "lists")])
    outcome.warnings += score_warnings(settings, main.lists, references)
    for warning in outcome.warnings:
        log.warning("%s", warning)
    scoring.score(outcome.results, {name: companion.result.lists for name, companion in companions.items()})
    outcome.picks_by_size = scoring.picks_by_size(main)
    return outcome


def language_of_references(tree: dict[str, Any]) -> str | None:
    """Chinese or Japanese, if a config's `score.references` are in either. They need BLEU tokenisers of their own."""
    for path in as_list(tree["score"]["references"])[:1]:
        with contextlib.suppress(InputError, LookupError):  # which a later check names
            return unspaced_language(read_start(user_path(str(path)), Encoding(tree["domain"]["encoding"])))
    return None


def _fitted(path: Path, lines: list[str], nbest: Path, count: int) -> list[str]:
    lines = list(map(subword_joiner(lines), lines))
    if len(lines) < count or any(lines[count:]):
        raise InputError(f"{path} has {len(lines)} lines but {nbest} has {count} lists. Give one reference for each.")
    return lines[:count]


def _read_companion(path: Path, nbest: Path, main: list[NBestList], encoding: Encoding) -> list[NBestList]:
    lists = read_any_lists(path, len(main), encoding)
    if len(lists) != len(main):
        raise InputError(f"{path} has {len(lists)} lists but {nbest} has {len(main)}. Both must cover one test set.")
    for number, (theirs, ours) in enumerate(zip(lists, main, strict=True)):
        if theirs.source and ours.source and theirs.source.split() != ours.source.split():
            raise InputError(f"{path} and {nbest} differ in the source with id {number}. Both must cover one test set.")
    return lists
