"""The stages that `stage=` chooses, each with what it reads and makes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """How far a command goes. A stage first makes whatever it needs and lacks."""

    name: str
    builds: tuple[str, ...] = ("corpus", "keys", "datastore")
    """The steps towards the datastore that it takes, if the run needs one."""
    reads_split: bool = True
    """Whether it reads the test or validation sentences."""
    reads_input: bool = False
    """Whether it reads `input=` instead, and prints the lists."""
    generates: bool = True
    scores: bool = False
    warms: bool = False
    """Whether it puts the keys of all pairs on disk, for subset retrieval and the guard."""
    takes_lists: bool = False
    """Whether `score.nbest` may replace generation."""
    command: str | None = None
    """A function of the settings that runs in place of the pipeline, and returns when it has printed its result."""
    launchable: bool = True
    """Whether a launcher may run it."""

    @property
    def uses_device(self) -> bool:
        """Tokenising alone needs no GPU."""
        return "keys" in self.builds


STAGES = {
    stage.name: stage
    for stage in (
        Stage("all", scores=True),
        Stage("prepare", builds=("corpus",), generates=False),
        Stage("extract", builds=("corpus", "keys"), reads_split=False, generates=False),
        Stage("index", reads_split=False, generates=False),
        Stage("warm", reads_split=False, generates=False, warms=True),
        Stage("generate"),
        Stage("score", scores=True, takes_lists=True),
        Stage("translate", reads_split=False, reads_input=True),
        Stage("report", command="pipeline.report.report:report_on_runs", launchable=False),
        Stage("rate", command="pipeline.report.rating.rate:rate", launchable=False),
        Stage("judge", command="pipeline.report.judge_quality:measure_judge", launchable=False),
        Stage("serve", reads_split=False, command="pipeline.serving.server:serve", launchable=False),
        Stage("doctor", command="pipeline.cli.doctor:examine"),
    )
}
DEFAULT = STAGES["all"]


def stage_named(name: object) -> Stage:
    """The stage that `stage=` names, or an error that lists them."""
    if name not in list(STAGES):
        raise ValueError(f"there is no stage={name}. Choose from: {', '.join(STAGES)}.")
    return STAGES[str(name)]
