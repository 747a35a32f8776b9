"""The two distributions of actions. Both are functions of the actor's outputs (..., n)."""

import jax
import jax.numpy as jnp
from jax import Array

from etc_agents._compiled.networks import Weights


class Gaussian:
    """One action from −1 to 1: the tanh of a draw from a Gaussian, whose mean is the actor's one output.

    Its standard deviation is a floor plus a learned part.
    """

    def __init__(self, weights: Weights, floor: float) -> None:
        self._floor = floor
        self._noise = self._noise_of(weights)

    def luck(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.normal(key, shape)

    def draw(self, outputs: Array, luck: Array) -> tuple[Array, Array]:
        """The draws before the tanh, and the actions as the environment takes them."""
        draws = outputs[..., 0] + self._noise * luck
        return draws, jnp.tanh(draws)[..., None]

    def mode(self, outputs: Array) -> Array:
        return jnp.tanh(outputs[..., 0])

    def log_ratio(self, draws: Array, outputs: Array, new_outputs: Array, new_weights: Weights) -> Array:
        """log π_new(draws) − log π(draws), where π is this distribution."""
        before = (draws - outputs[..., 0]) / self._noise
        now = (draws - new_outputs[..., 0]) / self._noise_of(new_weights)
        # One call for both would change the gradient's round-off, and with it every published run.
        return (before**2 - now**2) / 2 + jnp.log(self._noise / self._noise_of(new_weights))

    def _noise_of(self, weights: Weights) -> Array:
        return self._floor + jnp.exp(weights["log_noise"])


class Categorical:
    """One of n actions, whose logits are the actor's outputs."""

    def luck(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.uniform(key, shape)

    def draw(self, outputs: Array, luck: Array) -> tuple[Array, Array]:
        """By the inverse of the distribution function, which takes one random number where Gumbel's trick takes n."""
        draws = (jax.nn.softmax(outputs).cumsum(-1)[..., :-1] <= luck[..., None]).sum(-1)
        return draws, draws

    def mode(self, outputs: Array) -> Array:
        return outputs.argmax(-1)

    def log_ratio(self, draws: Array, outputs: Array, new_outputs: Array, new_weights: Weights) -> Array:
        ratios = jax.nn.log_softmax(new_outputs) - jax.nn.log_softmax(outputs)
        return jnp.take_along_axis(ratios, draws[..., None], -1)[..., 0]


Distribution = Gaussian | Categorical


def distribution(weights: Weights, floor: float) -> Distribution:
    """The one that these weights were made for."""
    return Gaussian(weights, floor) if "log_noise" in weights else Categorical()
