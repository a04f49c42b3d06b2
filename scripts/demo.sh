#!/usr/bin/env bash
# Installs, then trains on a simulated corridor or on your file. Usage: scripts/demo.sh [DATA] [train options]
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bash "$root/scripts/install.sh"
exec "$root/.venv/bin/decomp-ensemble" train --out "$root/runs/demo" "$@"
