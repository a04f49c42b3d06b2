#!/usr/bin/env bash
# Runs tests with the lowest versions that pyproject.toml allows laid over .venv. Those need Python 3.11 or 3.12.
# torch stays as it is, unless LOWEST_TORCH=1, which downloads several GB. Usage: scripts/test_lowest.sh [pytest options]
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
unset PYTHONDONTWRITEBYTECODE
bash scripts/install.sh test --no-compile
floors=$(sed -n '/^dependencies = \[/,/^\]/s/^ *"\([^>]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml)
overlay="$PWD/.venv/lowest-$(echo "$floors ${LOWEST_TORCH:-}" | cksum | cut -d' ' -f1)"
if [ ! -e "$overlay/installed" ]; then
  install=(.venv/bin/pip install --quiet --disable-pip-version-check --no-compile --no-warn-conflicts --target "$overlay")
  left_out="^lightning=="
  [ -n "${LOWEST_TORCH:-}" ] || left_out="^lightning==\|^torch=="
  # shellcheck disable=SC2046
  "${install[@]}" $(grep -v "$left_out" <<<"$floors")
  "${install[@]}" --no-deps "$(grep ^lightning== <<<"$floors")"  # or it would bring a torch
  touch "$overlay/installed"
fi
# Lightning imports any recent transformers that it finds, and that of the extra `pretrained` refuses these versions.
mkdir -p "$overlay/transformers-0.dist-info"
printf 'Name: transformers\nVersion: 0\n' >"$overlay/transformers-0.dist-info/METADATA"
[ $# -gt 0 ] || set -- tests/test_lowest.py
PYTHONPATH="$overlay:$PWD/tests/startup" NUMBA_CACHE_DIR="$overlay/numba" OMP_NUM_THREADS=1 .venv/bin/pytest "$@"
