"""The pipeline's entry point in a checkout; `pknn` is the same once installed."""

from pipeline.cli.main import main

if __name__ == "__main__":
    main()
