#!/usr/bin/env bash
# Installs the lowest versions that pyproject.toml allows into .venv-lowest, and runs a quick part of the tests.
# Those versions need Python 3.11 or 3.12. Usage: scripts/test_lowest.sh [pytest options]
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv=${VENV:-.venv-lowest}
[ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/python" - >"$venv/lowest.txt" <<'PYTHON'
import re, tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["tensorboard"] + extras["xgboost"]:
    if floor := re.match(r"([\w.-]+)>=([\d.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
PYTHON
"$venv/bin/pip" install --quiet --constraint "$venv/lowest.txt" --editable ".[tensorboard,xgboost]" pytest psutil xlwt
if [ $# -eq 0 ]; then
  set -- tests/test_forecaster.py tests/cli/test_commands.py tests/data tests/learners tests/training/test_options.py \
    tests/training/test_parallel.py tests/storage tests/serving tests/settings tests/study/test_report.py
  # The corrections in these fixtures magnify rounding, so other versions move their forecasts in the fifth digit.
  set -- "$@" -k "not format_2"
fi
OMP_NUM_THREADS=1 "$venv/bin/pytest" "$@"
