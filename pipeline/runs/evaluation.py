"""What keeps a test set's figures honest: it is translated whole, and by nothing that has seen its references."""

import contextlib
import functools

from pipeline.config.schema import Settings
from pipeline.corpus.readers import Sentences
from pipeline.corpus.texts import Texts, pairs_by_key
from pipeline.errors import InputError
from pipeline.languages import Languages
from pipeline.runs.cache import Artifact, digest
from pipeline.runs.fetch import missing_inputs
from pipeline.runs.workspace import Workspace
from pipeline.settings.inputs import Domain
from pipeline.text.cleaning import letters_key
from pipeline.text.plain_forms import take_accelerator
from pipeline.text.sentences import are_paragraphs
from pipeline.translation.method import Method
from pipeline.translation.plan import Plan

FOLDS = 2
_SAMPLE = 1000  # lines
_SHORT_LINE = 250  # bytes, whose translation fairseq's length limit does not cut


def for_test_set(method: Method, sentences: Sentences, domain: Domain) -> Method:
    """The method with what it leaves open decided by the whole split, so that `domain.max_test` changes no list."""
    sources = sentences.whole.sources
    if method.split_sentences is None:
        splits = not domain.as_published and are_paragraphs(tuple(sources[:_SAMPLE]), domain.languages[0])
        method = method.model_copy(update={"split_sentences": splits})
    is_as_in_fairseq = domain.as_published or all(len(source.encode()) <= _SHORT_LINE for source in sources)
    return method.changed("search", max_len_a=0.0) if is_as_in_fairseq and method.search.max_len_a is None else method


class Overlap:
    """The stored pairs whose source is a test line or one of its sentences, ignoring case and punctuation."""

    def __init__(self, workspace: Workspace, texts: Artifact, method: Method, sentences: Sentences) -> None:
        keys_of = functools.partial(_keys_of, method, workspace.settings.domain.languages)
        by_line = list(map(keys_of, sentences.sources))
        wanted = set().union(*by_line)

        def find() -> dict[str, list[int]]:
            return pairs_by_key(enumerate(source for source, _ in Texts(texts.get())), wanted)

        inputs = ["overlap by letters", texts.key, digest(sorted(wanted))]
        stored = workspace.measure("overlap with the datastore", inputs, find).value()
        self.lines = sum(not stored.keys().isdisjoint(keys) for keys in by_line)
        """How many of the lines have such a pair."""
        self.pairs: dict[str, frozenset[int]] = {}
        """By the key of a line or of any of its sentences, all of that line's."""
        for keys in by_line:
            if numbers := [number for key in keys for number in stored.get(key, ())]:
                self.pairs |= {key: self.pairs.get(key, frozenset()).union(numbers) for key in keys}


def overlap_in_words(count: int, sentences: int, as_published: bool) -> str:
    """For a log or a caption."""
    found = f"{count:,} of {sentences:,} sentences are in the datastore, ignoring case and punctuation."
    effect = "Those pairs vote, as in published work." if as_published else "None gets the votes of its own pair."
    return f"{found} {effect}" if count else found


def _keys_of(method: Method, languages: Languages, line: str) -> list[str]:
    """The line's, and those of its sentences as they are looked up."""
    sentences = Plan.of(line, method, languages).sentences if method.text_format else ()
    return [letters_key(line), *(letters_key(take_accelerator(sentence.segment.text)[0]) for sentence in sentences)]


def folds_for(workspace: Workspace, method: Method, sentences: Sentences | None) -> dict[str, int]:
    """Each validation source's fold by its key, if the method would be scored on some that it has learnt from.

    A perturbation only measures distances there, and is tuned on the same sentences in the paper.
    """
    if not (sentences and sentences.references and method.unfitted.keys() - {"perturbation"}):
        return {}
    keys = dict.fromkeys(map(letters_key, workspace.sentences("valid").whole.sources))
    if keys.keys().isdisjoint(map(letters_key, sentences.sources)):
        return {}
    return {key: place % FOLDS for place, key in enumerate(keys)}


def tuning_inputs(workspace: Workspace) -> dict[str, str]:
    """The hashes of the model, and of the corpus's `train` and `valid` files as far as they are at hand."""
    settings, found = workspace.settings, {"model": workspace.model_identity}
    for split in ("train", "valid"):
        if getattr(settings.domain, split) and not missing_inputs(settings, [split]):
            with contextlib.suppress(InputError):  # a run that needs the split says what is wrong with it
                found[split] = workspace.corpus_identity(split)
    return found


def refuse_foreign_tuning(workspace: Workspace, settings: Settings) -> None:
    """Refuse settings with values that were tuned for another model or corpus than the workspace's."""
    if settings.tuned_elsewhere or not any(winner.contents for winner in settings.task.winners):
        return
    ours, winner = tuning_inputs(workspace), settings.task.winners[-1]
    if other := [name for name, contents in ours.items() if winner.contents.get(name, contents) != contents]:
        keys = " and ".join("model" if name == "model" else f"domain.{name}" for name in other)
        raise InputError(
            f"tuned={settings.tuned} was chosen for {winner.model} on {winner.corpus}, and this run has another "
            f"{keys}. Tune for this run, or use those values anyway with tuned_elsewhere=true."
        )
