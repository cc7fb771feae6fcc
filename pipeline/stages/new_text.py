"""Stage `translate`: the input's lists, a part at a time, so that memory does not grow with the file."""

import itertools
import logging
from collections.abc import Iterator
from typing import NamedTuple

from pipeline.corpus.checks import refuse_segmented
from pipeline.corpus.readers import Sentences
from pipeline.inputs.base import Input
from pipeline.nbest import NBestList
from pipeline.stages.description import Description
from pipeline.stages.digests import ListDigest
from pipeline.stages.experiment import Outcome, load_early, tuned_method
from pipeline.stages.generate import Generation
from pipeline.stages.prepare import prepare, source_warnings
from pipeline.stages.score import Result, Scoring
from pipeline.stages.workspace import Workspace
from pipeline.translation.problems import LengthTally, is_skipped

log = logging.getLogger(__name__)


class Part(NamedTuple):
    """The lists of some consecutive texts."""

    first: int
    """The id of its first list."""
    lists: list[NBestList]
    reranked: dict[str, list[NBestList]]
    """Also the pools, if they are kept."""


class InputTranslation:
    """Each part is cached like a small test set, so a command that is repeated goes on where it stopped."""

    def __init__(self, workspace: Workspace, source: Input) -> None:
        self.workspace, self.source, settings = workspace, source, workspace.settings
        self.outcome = Outcome({})
        """All but the lists. It is complete once `parts` has ended."""
        # A sweep has built the whole input's lists beforehand, in shards.
        size = None if settings.task.sweep else settings.runtime.chunk_sentences
        records = source.records()
        self._later = iter(lambda: Sentences(source.given.name, list(itertools.islice(records, size))), None)
        self._first = next(self._later)  # now, so that a file of the wrong kind is refused before any work
        refuse_segmented(self._first.name, self._first.records)
        self._is_one_part = len(self._first.records) != size

    def parts(self) -> Iterator[Part]:
        """The lists in the input's order, each part as soon as it is done."""
        workspace, outcome, settings = self.workspace, self.outcome, self.workspace.settings
        if not self._first.records:
            outcome.description = Description(workspace, fingerprints=False).parts()
            return
        scoring = Scoring(workspace, (), settings.method.search.beam)
        load_early(scoring, [Generation(workspace, settings.method, self._first)])
        outcome.warnings += prepare(workspace, None)
        method = tuned_method(workspace)
        lengths, contents, skipped = LengthTally(), ListDigest(), 0
        for sentences in itertools.chain([self._first], itertools.takewhile(lambda part: part.records, self._later)):
            span = "" if self._is_one_part else f" of lines {sentences.records[0].line} to {sentences.records[-1].line}"
            for warning in source_warnings(workspace, sentences):
                self._warn(warning.replace("the input:", f"the text{span}:") if span else warning)
            generation = Generation(workspace, method, sentences, span)
            result, first = Result(method.name, generation.lists, generation), lengths.texts
            if method.knn.enabled and settings.explain > first:
                outcome.explanations += generation.explanations(settings.explain - first)
            lengths.add(result.lists)
            contents.extend(sentences.sources)
            skipped += self._report_skipped(sentences, result.lists)
            reranked = {name: self._restored(first, other) for name, other in scoring.reranked(result).items()}
            yield Part(first, self._restored(first, result), reranked)

        for warning in lengths.warnings():
            self._warn(warning)
        if skipped:
            self._warn(f"{skipped} of {lengths.texts} texts were passed over, and have no translation.")
        outcome.main, outcome.reranked = Result(method.name, []), {name: Result(name, []) for name in reranked}
        outcome.weight_files = generation.calibration.weight_files() if generation.calibration else {}
        outcome.description = generation.description.parts()
        outcome.description["sentences"]["sentences._contents"] = contents.value()

    def _restored(self, first: int, result: Result) -> list[NBestList]:
        return [self.source.restored(number, nbest) for number, nbest in enumerate(result.lists, first)]

    def _report_skipped(self, sentences: Sentences, lists: list[NBestList]) -> int:
        skipped = [(record, nbest) for record, nbest in zip(sentences.records, lists, strict=True) if is_skipped(nbest)]
        for record, nbest in skipped:
            log.warning("%s, line %d is %s.", sentences.name, record.line, nbest.candidates[0].problems[0])
        return len(skipped)

    def _warn(self, warning: str) -> None:
        log.warning("%s", warning)
        self.outcome.warnings.append(warning)
