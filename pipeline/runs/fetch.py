"""Making sure that a run's input files are there."""

from collections.abc import Callable, Sequence
from functools import partial

from pipeline.config.schema import Settings
from pipeline.corpus import downloads, testsets
from pipeline.errors import InputError
from pipeline.files.paths import user_path
from pipeline.settings.inputs import Download


def needed_splits(settings: Settings) -> list[str]:
    """Which of train, valid and test the run reads."""
    stage, tunes = settings.stage, bool(settings.method.unfitted) or settings.target_dp is not None
    needed = {"train": settings.needs_datastore, "valid": tunes and (stage.generates or stage.reads_split)}
    return [
        split
        for split in ("train", "valid", "test")
        if needed.get(split) or (stage.reads_split and split == settings.split)
    ]


def _missing(settings: Settings, splits: Sequence[str]) -> tuple[list[Download], list[str]]:
    specs = [spec for split in splits or needed_splits(settings) for spec in getattr(settings.domain, split)]

    def is_used(download: Download) -> bool:
        """A preset's download is not wanted once the user points the key elsewhere."""
        files = [str(download.folder / name) for name in download.files]
        return any(
            file.startswith(str(user_path(spec))) for file in files for spec in (*specs, settings.model.path or "")
        )

    presets = (*settings.model.downloads.values(), *settings.domain.downloads.values())
    languages = settings.domain.languages
    return (
        [download for download in presets if is_used(download) and downloads.missing_files(download)],
        [spec for spec in specs if spec.startswith(testsets.PREFIX) and not testsets.is_downloaded(spec, languages)],
    )


def missing_inputs(settings: Settings, splits: Sequence[str] = ()) -> list[str]:
    """A description of each, without downloading any."""
    files, sets = _missing(settings, splits)
    return [
        *map(downloads.describe, files),
        *(testsets.describe(spec, settings.domain.languages) for spec in sets),
    ]


def fetch_inputs(settings: Settings, splits: Sequence[str] = ()) -> None:
    """Download what is missing, or name everything that could not be had. By default the splits are the run's."""
    files, sets = _missing(settings, splits)
    # Gigabytes are not worth fetching while a file that only the user can get is missing.
    if any(download.url is None for download in files):
        problems = missing_inputs(settings, splits)
    else:
        fetch = partial(downloads.fetch, mirror=settings.mirror, verify=settings.verify_downloads)
        jobs: list[Callable[[], object]] = [partial(fetch, download) for download in files]
        jobs += [partial(testsets.testset_files, spec, settings.domain.languages, settings.mirror) for spec in sets]
        problems = [problem for problem in map(_attempt, jobs) if problem]
    if problems:
        raise InputError("these inputs are missing:\n" + "\n".join(f"  {problem}" for problem in problems))


def _attempt(job: Callable[[], object]) -> str | None:
    try:
        job()
    except InputError as error:
        return str(error)
    return None
