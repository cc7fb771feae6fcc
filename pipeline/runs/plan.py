"""A run's work in order: what a dry run lists, and what a sweep builds before its jobs start."""

from dataclasses import dataclass

from pipeline.corpus.readers import Sentences
from pipeline.runs.cache import Artifact, Chunks
from pipeline.runs.experiment import companions
from pipeline.runs.generate import Generation
from pipeline.runs.index import Indexing
from pipeline.runs.prepare import tokenised_sources
from pipeline.runs.text_index import TextIndexing
from pipeline.runs.workspace import Workspace

# Each needs only those before it. The `*_shards` make the chunks that the next one merges.
ORDER = ["text_index", "corpus_shards", "corpus", "sentences", "key_shards", "quantizer", "code_shards", "datastore"]
ORDER += ["calibration", "baseline_shards", "baseline", "knn_shards", "knn", "main_shards", "main"]


@dataclass(frozen=True)
class Work:
    """Building an artifact, or only its chunks."""

    artifact: Artifact
    chunks: Chunks | None = None
    final: Artifact | None = None
    """Once this exists, the work is no longer needed."""
    uses_device: bool = True
    is_launched_first: bool = True
    """Whether a sweep launches it beforehand. If not, the work that needs it does it on the way."""

    def is_done(self) -> bool:
        """Whether the cache makes it needless."""
        return bool(self.final and self.final.ready()) or self.artifact.ready()

    def run(self, shard: int, shards: int) -> None:
        """Do it, or this shard's part of its chunks."""
        if not self.is_done():
            self.chunks.get(shard, shards) if self.chunks else self.artifact.get()


def plan(workspace: Workspace, sentences: Sentences | None) -> dict[str, Work]:
    """The run's work, under the names in ORDER."""
    settings, work = workspace.settings, {}
    sharded = settings.runtime.shards > 1  # and then what follows the shards only joins their files
    if "text_index" in settings.builds or (settings.method.examples and settings.stage.generates):
        work["text_index"] = Work(TextIndexing(workspace).datastore, uses_device=False)
    if "corpus" in settings.builds:
        indexing = Indexing(workspace)
        corpus, quantizer, datastore = indexing.keys.training, indexing.quantizer, indexing.datastore
        work["corpus_shards"] = Work(corpus, corpus.chunks, uses_device=False, is_launched_first=sharded)
        work["corpus"] = Work(corpus, uses_device=False)
        if "keys" in settings.builds:
            work["key_shards"] = Work(quantizer, indexing.keys.chunks, datastore, is_launched_first=sharded)
        if "datastore" in settings.builds:
            work["quantizer"] = Work(quantizer, final=datastore, is_launched_first=sharded)
            work["code_shards"] = Work(datastore, datastore.chunks, is_launched_first=sharded)
            work["datastore"] = Work(datastore, uses_device=not sharded)
    if sentences is not None:
        work["sentences"] = Work(tokenised_sources(workspace, sentences), uses_device=False)
    if sentences is not None and settings.stage.generates:
        main = Generation(workspace, settings.method, sentences)
        if main.calibration:
            work["calibration"] = Work(main.calibration.artifact, final=main.artifact)
        generations = companions(workspace, settings.method, sentences)
        if settings.target_dp is None:  # or the lists depend on the magnitude that gives it
            generations["main"] = main
        for name, generation in generations.items():
            work[f"{name}_shards"] = Work(generation.artifact, generation.artifact.chunks, is_launched_first=sharded)
            work[name] = Work(generation.artifact, uses_device=not sharded, is_launched_first=generation is not main)
    return work
