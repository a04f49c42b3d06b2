"""Find what each IMF is worth: `decomp-ensemble study imf_ablation`, or with a config first, that one."""

import sys

from decomp_ensemble.cli import run_study

if __name__ == "__main__":
    run_study("imf_ablation", sys.argv[1:])
