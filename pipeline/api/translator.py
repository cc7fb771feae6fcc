"""The Python API's translator."""

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import torch

from pipeline.api.memory import Memory, Pairs, pairs_in
from pipeline.api.options import Options, given_values, refuse_changes, settings_for
from pipeline.corpus.readers import Sentences
from pipeline.corpus.records import Record
from pipeline.datastore.layout import SUBSET
from pipeline.decoding.forced import score_in_batches
from pipeline.decoding.method import Method
from pipeline.decoding.system import KnnModel
from pipeline.errors import InputError
from pipeline.languages import closeness
from pipeline.metrics.base import Context
from pipeline.metrics.surface import ListStatistics
from pipeline.models.text import encode_within
from pipeline.nbest import Candidate, NBestList
from pipeline.progress import progress
from pipeline.stages.description import Description, warn_of_unused
from pipeline.stages.prepare import encode_sources
from pipeline.stages.settings import Settings
from pipeline.stages.workspace import Workspace
from pipeline.text.cleaning import clean
from pipeline.translation.dial import dial
from pipeline.translation.evidence import TokenExplanation
from pipeline.translation.explain import explain
from pipeline.translation.translate import calibrated, translate, unperturbed_scores


class Translator:
    """A model and, for the kNN methods, a datastore built with it. The datastore knows its languages."""

    def __init__(
        self,
        model: str | Path,
        datastore: str | Path | None = None,
        *,
        source_lang: str | None = None,
        target_lang: str | None = None,
        options: Options | None = None,
    ) -> None:
        self._memory = memory = None if datastore is None else Memory(Path(datastore))
        stored: dict[str, Any] = memory.description if memory else {"languages": (source_lang, target_lang)}
        named = zip((source_lang, target_lang), stored["languages"], strict=True)
        languages = [given if given and not closeness(given, built) else built for given, built in named]
        self._settings_for = functools.partial(settings_for, model, languages)
        self._options = {"domain.normalize_punctuation": stored.get("normalize_punctuation", False)}
        self._options |= ({"retrieval": SUBSET} if memory and not memory.has_keys else {}) | dict(options or {})
        self._as_loaded: dict[str, Any] = {}
        settings = self._settings("knn", None)
        self._workspace = workspace = Workspace(settings, remember_digests=False)
        if memory:
            memory.load(workspace)
        self._model = workspace.model
        self.languages = settings.domain.languages
        """The source's and the target's."""
        loaded = Description(workspace, fingerprints=False).parts()
        self._as_loaded = {
            "device": settings.device,
            **loaded["tokenizer"],
            **loaded["model"],
            **loaded.get("retrieval", {}),
        }
        self._validation_pairs: list[tuple[str, str]] = []
        self._prepared: dict[str, Method] = {}

    def translate(
        self,
        sentences: Iterable[str],
        method: str = "recommended",
        options: Options | None = None,
        *,
        prefixes: Iterable[str] | None = None,
    ) -> list[NBestList]:
        """A list per sentence, in order. `options` takes config keys, as in {"search.beam": 5}.

        With `prefixes`, one for each sentence, all its candidates start with that text, which may end inside a word.
        """
        if isinstance(sentences, str) or isinstance(prefixes, str):
            raise InputError("translate takes a list of sentences, and of prefixes. Put the string in a list.")
        texts = [clean(sentence) for sentence in sentences]
        starts = None if prefixes is None else [clean(f"{prefix}.")[:-1] for prefix in prefixes]  # a last space counts
        if starts is not None and len(starts) != len(texts):
            raise InputError(f'there are {len(texts)} sentences and {len(starts)} prefixes. Give "" for none.')
        settings = self._settings(method, options)
        if len(settings.reranker) > 1:
            raise InputError("translate returns one order for each list. Give the option rerank a single name.")
        lists = self._translate(texts, self._prepare(settings), settings, starts)
        for reranker in settings.reranker.values():
            lists = reranker.rerank(lists, _TranslatorContext(self, settings)) if lists else []
        return lists

    def explain(
        self, source: str, candidate: Candidate | str, method: str = "knn", options: Options | None = None
    ) -> list[TokenExplanation]:
        """For each token of a translation: its probabilities, and the training pairs that vote for it."""
        settings, model = self._settings(method, options), self._model
        target: Sequence[int] = candidate.token_ids if isinstance(candidate, Candidate) else ()
        if not target:
            text = candidate.text if isinstance(candidate, Candidate) else candidate
            target, cut = encode_within(model.target, clean(text), model.max_target_tokens)
            if cut:
                raise InputError(f"the candidate is longer than the model's {model.max_target_tokens} positions.")
        (tokens,) = self._encode([clean(source)], settings)
        store = self._opened().store(settings.method.searches_subsets)
        system = KnnModel(model, store).for_batch(settings.method, [clean(source)])
        with torch.inference_mode():
            return explain(system, settings.method, tokens, [target])[0]

    def add(self, pairs: Pairs) -> int:
        """Store pairs, which replace earlier translations of their sources. Returns how many could be used.

        They are on disk when it returns, and every translator on this datastore uses them from its next call.
        """
        return self._opened().add(list(pairs_in(pairs, self.languages)))

    def remove(self, pairs: Pairs) -> None:
        """Take these very pairs out, whether they were added or built with. What they had replaced comes back."""
        self._opened().remove(list(pairs_in(pairs, self.languages)))

    def added(self) -> list[tuple[str, str]]:
        """The added pairs that are in use, oldest first."""
        changes = self._opened().changes
        changes.refresh()
        return list(changes.current().values())

    def calibrate(self, pairs: Pairs) -> None:
        """Give the validation pairs on which static noise measures its distances, and `target_dp` its DP."""
        self._validation_pairs = list(pairs_in(pairs, self.languages))
        self._prepared = {}

    def _settings(self, method: str, options: Options | None) -> Settings:
        given = given_values(self._options | dict(options or {}), method)
        settings = self._settings_for(method, given)
        named = {key: value for key, value in given.items() if (key, value) != ("index.name", "auto")}
        as_built = self._memory.as_built if self._memory else {}
        refuse_changes(settings, named, as_built, "in this datastore. Build another one with that option")
        refuse_changes(settings, given, self._as_loaded, "in this Translator. Make another one with that option")
        warn_of_unused(list(options or {}), [settings])
        return settings

    def _prepare(self, settings: Settings) -> Method:
        """The method, once calibrated and tuned to `target_dp` if it needs to be."""
        method, target = settings.method, settings.target_dp
        key = repr((method, target))
        if not method.perturbation.needs_calibration and target is None:
            return method
        if not self._validation_pairs:
            raise InputError("static noise and target_dp need validation pairs. Call calibrate(pairs) first.")
        sources, references = map(list, zip(*self._validation_pairs, strict=True))

        def validation_dp(method: Method) -> float | None:
            texts = [nbest.texts for nbest in self._translate(sources, method, settings)]
            return ListStatistics(texts, [references], settings.domain.languages[1], method.search.beam).summary()["dp"]

        if key not in self._prepared:
            if method.perturbation.needs_calibration:
                targets = [encode_within(self._model.target, t, self._model.max_target_tokens)[0] for t in references]
                tokens, batch_tokens = self._encode(sources, settings), settings.runtime.batch_tokens
                method = calibrated(
                    self._system(method).for_batch(method, sources), method, tokens, targets, batch_tokens
                )
            self._prepared[key] = method if target is None else dial(method, target, validation_dp)
        return self._prepared[key]

    def _translate(
        self, texts: Sequence[str], method: Method, settings: Settings, prefixes: Sequence[str] | None = None
    ) -> list[NBestList]:
        system, sources, size = self._system(method), self._encode(texts, settings), settings.runtime.batch_size
        with progress(method.name, len(texts), "sentence") as bar:
            return translate(system, method, texts, sources, self.languages, size, bar.update, prefixes)

    def _system(self, method: Method) -> KnnModel:
        return KnnModel(self._model, self._opened().store(method.searches_subsets) if method.knn.enabled else None)

    def _opened(self) -> Memory:
        if self._memory is None:
            raise InputError('this needs a datastore. Give the Translator one, or use method="baseline".')
        return self._memory

    def _encode(self, texts: Sequence[str], settings: Settings) -> list[list[int]]:
        sentences = Sentences("the input", [Record(line, text, ()) for line, text in enumerate(texts, 1)])
        return encode_sources(self._model, sentences, settings)[0]


class _TranslatorContext(Context):
    def __init__(self, translator: Translator, settings: Settings) -> None:
        device = translator._workspace.device
        super().__init__(settings.domain.languages[1], lambda: device, settings.runtime.batch_tokens)
        self.translator, self.settings = translator, settings

    def knn_mt_scores(self, lists: Sequence[NBestList]) -> list[list[float]]:
        plain = self.settings.method.unperturbed(with_neighbours=True)
        sources = self.translator._encode([nbest.source for nbest in lists], self.settings)
        items = [
            (nbest.source, source, [candidate.token_ids for candidate in nbest.candidates])
            for nbest, source in zip(lists, sources, strict=True)
        ]
        system, size = self.translator._system(plain), self.settings.runtime.batch_size
        return list(score_in_batches(unperturbed_scores, system, plain, items, size))
