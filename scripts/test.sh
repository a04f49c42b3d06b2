#!/usr/bin/env bash
# Installs, then runs ruff, mypy, import-linter and pytest, and builds the manual.
# Without options, it also tries the lowest versions allowed.
# Usage: scripts/test.sh [pytest options]
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# Python compiles the modules that are used, and keeps them. pip would take minutes to compile them all.
unset PYTHONDONTWRITEBYTECODE
bash scripts/install.sh test --no-compile
export PYTHONPATH="$PWD/tests/startup${PYTHONPATH:+:$PYTHONPATH}"
.venv/bin/ruff check .
.venv/bin/ruff format --check .
.venv/bin/mypy &
typing=$!
bash scripts/docs.sh &
manual=$!
.venv/bin/lint-imports --no-cache
status=0
OMP_NUM_THREADS=1 .venv/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder "$@" || status=$?
[ $# -gt 0 ] || bash scripts/test_lowest.sh || status=$?
wait "$typing" || status=$?
wait "$manual" || status=$?
exit "$status"
