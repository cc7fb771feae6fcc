"""The sections of the config that belong to no method, model or corpus."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from pipeline.metrics.base import Metric
from pipeline.selection.base import Reranker
from pipeline.settings.base import Count, Magnitude, Names, Natural, Section, UserPath, UserPaths, as_list, setting
from pipeline.settings.components import shared_settings


class Runtime(Section):
    """How work is cut up."""

    affects = None
    batch_size: Count = setting(64, "The most sentences in a batch of generation. A CPU may take fewer.")
    batch_tokens: Count = setting(4096, "Tokens in a batch of key extraction and PLL.")
    threads: Count | None = setting(None, "The most threads to use. By default, one for each core.")
    key_store_gb: Magnitude = setting(4.0, "The most disk space for keys that are computed on demand. 0 keeps none.")
    shards: Count = setting(1, "Jobs for each long step, under a parallel launcher.")
    cpu_partition: str | None = setting(None, "The SLURM partition for steps that need no GPU.")
    chunk_pairs: Count = setting(20_000, "The unit of resuming and sharding, in tokenising.")
    chunk_keys: Count = setting(100_000, "The same in extracting and indexing.")
    chunk_sentences: Count = setting(256, "The same in generation.")


class Metrics(shared_settings(Metric, Reranker, switches=Metric)):  # type: ignore[misc]
    """The shipped metrics' switches, and their and the rerankers' settings."""

    companions: bool = setting(True, "Also run the baseline and plain kNN-MT, for MergedBLEU and DEQ.", affects=None)
    sizes: Annotated[tuple[Count, ...], BeforeValidator(as_list)] = setting(
        None, "Report what the first so many candidates of each list give, as in `[1,2,5,10]`.", affects=None
    )


class Tracking(Section):
    """Logging to MLflow."""

    affects = None
    enabled: bool = setting(True, "Log runs to MLflow.")
    tracking_uri: str = setting("sqlite:///results/mlflow.db", "MLflow's store, or `$MLFLOW_TRACKING_URI`.")


class Report(Section):
    """The tables, figures and page."""

    affects = None
    runs: UserPaths = setting(None, "Folders to report on. By default `output_dir` if it exists, or else its parent.")
    against: str = setting("knn", "Paired tests compare each row with the nearest one whose label has these words.")
    correction: Literal["none", "holm"] = setting("none", "`holm` corrects p-values for the number of comparisons.")
    columns: Names = setting(None, "The main table and the tests have only these metrics, as in `[dp,bleu_at_n]`.")
    names: dict[str, str] = setting({}, "These replace names in LaTeX and figures, as in `+report.names.knn=Ours`.")
    floats: bool = setting(True, "Each `.tex` file is a whole table with its caption. `false` writes only the tabular.")
    figure_width: Annotated[float, Field(ge=2, le=20)] = setting(3.03, "Figures are so many inches wide: ACL's column.")
    resamples: Count = setting(1000, "Bootstrap samples for intervals and tests.")
    sentences: Natural = setting(50, "Sentences in the page's list browser.")


class Rate(Section):
    """The blind sheet that `stage=rate` writes from `report.runs`."""

    affects = None
    sheet: UserPath | None = setting(None, "A new .xlsx or .csv file. By default, `sheet.xlsx` in `output_dir`.")
    sentences: Count = setting(60, "The sentences to sample, equally from all test sets.")
    seed: Natural = setting(1, "Seeds the sample, and the order of the rows.")


class Sweep(Section):
    """Which jobs a sweep runs, and how it chooses a winner."""

    affects = None
    name: str | None = setting(None, "Names the sweep in MLflow.")
    grids: Names = setting(None, "Strings of overrides. The jobs are the union of their products.")
    rule: Literal["best_bleu_at_1", "most_diverse"] | None = setting(None, "`best_bleu_at_1` or `most_diverse`.")
    max_loss: Magnitude = setting(1.0, "`most_diverse` stays within this of the best BLEU@N.")


class Serve(Section):
    """Where `pknn serve` listens, and what it changes."""

    affects = None
    host: str = setting("127.0.0.1", "The address to listen on. Any but loopback needs `$PKNN_TOKEN`.")
    port: Annotated[int, Field(ge=0, le=65535)] = setting(5050, "The port. 0 takes a free one.")
    datastore: UserPath | None = setting(None, "The folder to serve and change. By default, a copy of the domain's.")


class Task(Section):
    """What the command line and the sweeper tell a job."""

    affects = None
    sweep: str | None = None
    number: int = 0
    varied: Names = ()
    step: str | None = None
    shard: int | None = None
    experiment: str | None = None
    repeats: str | None = None
