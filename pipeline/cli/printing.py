"""What `stage=translate` prints while it works, and keeps in the run's folder."""

import contextlib
import sys

from pipeline.files.nbest_file import format_lists
from pipeline.files.storage import GrowingFile
from pipeline.files.toolkit_lists import WRITERS
from pipeline.reporting.records import NBEST, RunRecord, rerank_file
from pipeline.reporting.run_files import save_outcome
from pipeline.stages.new_text import InputTranslation


def print_and_save(translation: InputTranslation, record: RunRecord) -> None:
    """Print each part's lists as it ends, in the last reranker's order."""
    settings = translation.workspace.settings
    write = WRITERS[settings.output_format or "jsonl"]
    with contextlib.ExitStack() as stack:
        files: dict[str, GrowingFile] = {}
        for first, lists, reranked in translation.parts():
            for name, of_file in {NBEST: lists, **{rerank_file(key): value for key, value in reranked.items()}}.items():
                if name not in files:
                    files[name] = stack.enter_context(GrowingFile(settings.output_dir / name))
                files[name].append(format_lists(of_file, first=first).encode())
            printed = [*reranked.values()][-1] if settings.reranker else lists
            _print("".join(write(printed, settings.method.search.beam, first)).encode())
        save_outcome(record, settings, translation.outcome, files)


def _print(content: bytes) -> None:
    sys.stdout.buffer.write(content)
    sys.stdout.flush()
