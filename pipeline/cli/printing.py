"""What `stage=translate` prints while it works, and keeps in the run's folder."""

import contextlib
import sys

from pipeline.errors import InputError
from pipeline.files.nbest_file import format_lists
from pipeline.files.storage import GrowingFile
from pipeline.files.toolkit_lists import WRITERS
from pipeline.inputs.base import BilingualFile
from pipeline.nbest import NBestList
from pipeline.reporting.records import NBEST, RunRecord, rerank_file
from pipeline.reporting.run_files import save_outcome
from pipeline.stages.new_text import InputTranslation


def print_and_save(translation: InputTranslation, record: RunRecord) -> None:
    """Print the lists in the last reranker's order: each part as it ends, or else the input with them filled in."""
    settings, source = translation.workspace.settings, translation.source
    to_fill = source if isinstance(source, BilingualFile) and not settings.output_format else None
    if to_fill and to_fill.is_binary and sys.stdout.isatty():
        raise InputError(f"the output is a workbook. Send it to a file, as in: input={settings.input} > new.xlsx")
    write, gathered = WRITERS[settings.output_format or "jsonl"], list[NBestList]()
    with contextlib.ExitStack() as stack:
        files: dict[str, GrowingFile] = {}
        for first, lists, reranked in translation.parts():
            for name, of_file in {NBEST: lists, **{rerank_file(key): value for key, value in reranked.items()}}.items():
                if name not in files:
                    files[name] = stack.enter_context(GrowingFile(settings.output_dir / name))
                files[name].append(format_lists(of_file, first=first).encode())
            printed = [*reranked.values()][-1] if settings.reranker else lists
            if to_fill:
                gathered += printed
            else:
                _print("".join(write(printed, settings.method.search.beam, first)).encode())
        save_outcome(record, settings, translation.outcome, files)
    if to_fill:
        _print(to_fill.filled(gathered))


def _print(content: bytes) -> None:
    sys.stdout.buffer.write(content)
    sys.stdout.flush()
