"""Fine-tune a Hugging Face model on domain.train, until its loss on domain.valid stops falling.

The model and the corpus are named as for run.py. The same command continues an interrupted run. For example:

    python recipes/finetune.py tuned-t5 +experiment=ende_plone
    python run.py +experiment=ende_plone model.path=tuned-t5
"""

import argparse
import sys
from pathlib import Path

from pipeline.cli.config import settings_from
from pipeline.cli.streams import log_to_stderr
from pipeline.errors import InputError
from pipeline.finetuning.record import TrainingOptions, flag_of, parse_training_options


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path, help="the folder to write, which model.path then takes")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="the model and the corpus")
    for entry in TrainingOptions.declared():
        default = "" if entry.value is None else f" (default: {entry.value})"
        parser.add_argument(flag_of(entry.key), default=entry.value, metavar="N", help=entry.meaning + default)
    options = vars(parser.parse_intermixed_args())
    output, overrides = options.pop("output"), options.pop("overrides")
    log_to_stderr()
    try:
        if "=" in str(output).partition("/")[0] and not output.exists():
            raise InputError(f"the first argument is the folder to write, and not {output}. Name one before it.")
        training, settings = parse_training_options(options), settings_from(overrides)
        from pipeline.finetuning.training import finetune  # torch takes seconds to import

        finetune(settings, training, output)
    except InputError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        print("\nInterrupted. The same command continues from the last validation.", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    main()
