"""A memory cell of one's own, entered into the benchmark:

etc-agents benchmark --agent examples/own_cell.py:agent --continuous --suite ladder --name MGU --out results/mgu
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

import etc_agents.jax


@dataclass(frozen=True)
class MGU(etc_agents.jax.Cell):
    """A minimal gated unit: a GRU with one gate in place of two."""

    units: int = 32

    def init(self, rng, inputs):
        rows = inputs + self.units
        return {
            "gate": rng.normal(size=(rows, self.units)) / rows**0.5,
            "candidate": rng.normal(size=(rows, self.units)) / rows**0.5,
            "bias": -np.log(np.geomspace(1, 100, self.units)),  # the units begin by holding for 2 to 100 steps
        }

    def first_memory(self, inputs):
        return jnp.zeros(self.units)

    def step(self, weights, memory, inputs):
        gate = jax.nn.sigmoid(jnp.hstack([inputs, memory]) @ weights["gate"] + weights["bias"])
        candidate = jnp.tanh(jnp.hstack([inputs, gate * memory]) @ weights["candidate"])
        memory = (1 - gate) * memory + gate * candidate
        return memory, memory


def agent(trial):
    return etc_agents.jax.train(trial, MGU(), **trial.hyperparams)
