#!/usr/bin/env bash
# Installs, then trains on a simulated corridor or on your file. Usage: scripts/demo.sh [DATA] [train options]
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bash "$root/scripts/install.sh"
if [ $# -eq 0 ]; then  # enough sites and days for the shared network to learn from
  mkdir -p "$root/runs"
  set -- "$root/runs/simulated_corridor.csv" --set horizon=30min
  "$root/.venv/bin/python" -c 'import sys, decomp_ensemble
decomp_ensemble.simulate_corridor(days=28, sites=20).resample("5min").sum(min_count=5).to_csv(sys.argv[1])' "$1"
fi
exec "$root/.venv/bin/decomp-ensemble" train --out "$root/runs/demo" "$@"
