"""Reproduce the tables of Zhu et al.: `decomp-ensemble study paper_quick`, or with `paper` first, the full study."""

import sys

from decomp_ensemble.cli import main

if __name__ == "__main__":
    arguments = sys.argv[1:]
    main(["study", *(["paper_quick"] if not arguments or arguments[0].startswith("-") else []), *arguments])
