"""``python -m benchmarks [GROUP ...]``. Run nothing else meanwhile."""

import os
import sys

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

from benchmarks import agents, environments, logs, oracle, paper

GROUPS = {"logs": logs, "environments": environments, "oracle": oracle, "agents": agents, "paper": paper}

if unknown := set(sys.argv[1:]) - GROUPS.keys():
    sys.exit(f"error: unknown group {unknown.pop()!r}; choose from {', '.join(GROUPS)}")
print("| what | ours | beside | result | target | |\n|---|--:|--:|--:|--:|---|")
for name in sys.argv[1:] or GROUPS:
    for row in GROUPS[name].measure():
        print(row.markdown(), flush=True)
