"""Reproduce the tables of Zhu et al.: `decomp-ensemble study paper_quick`, or with `paper` first, the full study."""

import sys

from decomp_ensemble.cli import run_study

if __name__ == "__main__":
    run_study("paper_quick", sys.argv[1:])
