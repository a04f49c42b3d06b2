"""The same as `decomp-ensemble train`, for launchers that want a script."""

import sys

from decomp_ensemble.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
