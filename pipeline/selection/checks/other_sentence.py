"""The memory's translation of a similar sentence must not pass for this one's."""

import re
from collections.abc import Sequence

from pipeline.nbest import Candidate
from pipeline.selection.checks.base import Check, Sentence

# Interface text drops these at will. Asking the model whether a word matters was tried in their place: the demo model
# then overlooked three added negations in ten.
_ARTICLES = {
    "de": "der die das den dem des ein eine einen einem einer eines",
    "en": "the a an",
    "es": "el la los las un una unos unas",
    "fr": "le la les l un une des",
    "it": "il lo la i gli le l un uno una",
    "nl": "de het een",
    "pt": "o a os as um uma uns umas",
    "ro": "un o niște",
}


class OtherSentenceCheck(Check):
    """Finds stored translations of sentences that differ from the source in a word other than an article.

    With "The pump may run dry." stored, that must not come back for "The pump may not run dry.". The guard cannot see
    this, since every token fits both sources. Where a word is exchanged, as "remove" for "delete", the two may mean the
    same, so the stored translation passes if it is also the likeliest candidate.
    """

    name = "other_sentence"

    def problems(self, sentence: Sentence, pool: Sequence[Candidate]) -> list[list[str]]:
        ours = _words(sentence.text, sentence.source_lang)
        other_sources, fitting = {}, set()
        for source, target in sentence.similar_pairs:
            theirs = _words(source, sentence.source_lang)
            is_exchange = bool(ours - theirs and theirs - ours)
            if ours == theirs or (is_exchange and target == pool[0].text):
                fitting.add(target)
            else:
                other_sources[target] = source
        wrong = {target: [f'translates "{other_sources[target]}"'] for target in other_sources.keys() - fitting}
        return [wrong.get(candidate.text, []) for candidate in pool]


def _words(text: str, language: str) -> set[str]:
    """A single capital is a name, as in "drive A"."""
    articles = _ARTICLES.get(language, "").split()
    words = re.findall(r"\w+", text)
    names = {word.casefold() for word in words[1:] if len(word) == 1 and word.isupper()}
    return {word.casefold() for word in words}.difference(articles) | names
