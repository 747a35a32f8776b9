"""``python -m benchmarks.held_out``: the baselines, with seed 0, on plants that they were not tuned on."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
KAPPAS = {
    "benchmarks/plants/cascade.toml": 0.1,
    "examples/motor.toml": 3,
    "benchmarks/plants/oscillator.toml": 5e5,
    "examples/nile.toml": 5000,
}
AGENTS = {"ppo": [], "ppo-continuous": ["--continuous"], "dqn": ["--algo", "dqn"]}


def train(plant: str, flags: list[str]) -> Any:
    problem = ["--plant", str(ROOT / plant), "--kappa", str(KAPPAS[plant]), "--auto-lattice"]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "etc_agents", "train", *problem, *flags, "--out", folder, "--json"]
        return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def cell(result: Any) -> str:
    return f"{result['gap']:.3%}" + ("" if result["score"] is None else f" ({result['score']:.2f})")


if __name__ == "__main__":
    print(f"| plant | best fixed | {' | '.join(AGENTS)} |\n|---|--:|--:|--:|--:|")
    for plant in KAPPAS:
        results = [train(plant, flags) for flags in AGENTS.values()]
        cells = [Path(plant).stem, f"{results[0]['best_fixed']['gap']:.3%}", *map(cell, results)]
        print(f"| {' | '.join(cells)} |", flush=True)
