"""``python -m benchmarks.held_out [NAME ...]``: the baselines, with seed 0, on problems that they were not tuned on."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
CASCADE, MOTOR = "--plant benchmarks/plants/cascade.toml", "--plant examples/motor.toml"
PROBLEMS = {
    "cascade": f"{CASCADE} --kappa 0.1",
    "motor": f"{MOTOR} --kappa 3",
    "oscillator": "--plant benchmarks/plants/oscillator.toml --kappa 5e5",
    "nile": "--plant examples/nile.toml --kappa 5000",
    "bursty_fading": f"{MOTOR} --kappa 3 --discount 1 --channel benchmarks/channels/bursty_fading.toml",
    "small_battery": f"{CASCADE} --kappa 0 --discount 1 --channel benchmarks/channels/small_battery.toml",
}
AGENTS = ("ppo", "ppo-continuous", "dqn")


def train(name: str, agent: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        flags = [*PROBLEMS[name].split(), "--auto-lattice", "--algo", agent, "--out", folder, "--json"]
        command = [sys.executable, "-m", "etc_agents", "train", *flags]
        return json.loads(subprocess.run(command, check=True, capture_output=True, cwd=ROOT).stdout)


def cell(result: Any) -> str:
    return f"{result['gap']:.3%}" + ("" if result["score"] is None else f" ({result['score']:.2f})")


if __name__ == "__main__":
    print(f"| problem | best fixed | {' | '.join(AGENTS)} |\n|---|--:|--:|--:|--:|")
    for name in sys.argv[1:] or PROBLEMS:
        results = [train(name, agent) for agent in AGENTS]
        cells = [name, f"{results[0]['best_fixed']['gap']:.3%}", *map(cell, results)]
        print(f"| {' | '.join(cells)} |", flush=True)
