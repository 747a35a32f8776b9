"""A network behind JaxMARL's interface. It imports nothing of JaxMARL, which caps Gymnasium through gymnax."""

import jax.numpy as jnp
from jax import Array

from etc_gym._base import validation
from etc_gym._model import Network, agent_names
from etc_gym._tasks import as_network
from etc_gym.jax import _spaces
from etc_gym.jax._make import make
from etc_gym.jax._pytrees import State
from etc_gym.jax._score import Policy

_PAYOFFS = ("team", "own")
ByAgent = dict[str, Array]


class JaxMARLEnv:
    """A network as JaxMARL's ``MultiAgentEnv``, with dicts by agent: ``sensor_0``, ``sensor_1``, …

    Args:
        task: a network's name or id, or a ``Network``.
        payoff: ``"team"`` gives every agent the team reward, which is a mean over the sensors. ``"own"`` gives each
            its own.
        continuous, reward: as for ``make``.
    """

    name = "etc_gym"

    def __init__(
        self, task: str | Network, payoff: str = "team", continuous: bool | None = None, reward: str | None = None
    ) -> None:
        if payoff not in _PAYOFFS:
            raise validation.unknown("payoff", payoff, _PAYOFFS)
        self.network = as_network(task, continuous)
        self._env, self._params = make(task, continuous, reward)
        self._payoff = payoff
        self.agents = agent_names(self.network)
        self.num_agents = len(self.agents)

    def reset(self, key: Array) -> tuple[ByAgent, State]:
        observation, state = self._env.reset(key, self._params)
        return self._by_agent(observation.reshape(self.num_agents, -1)), state

    def step(self, key: Array, state: State, actions: ByAgent) -> tuple[ByAgent, State, ByAgent, ByAgent, ByAgent]:
        """The observations, state, rewards, dones and info. A step that reaches the time limit is done, and resets.

        Each entry of ``info`` is an array (n,), as JaxMARL's baselines require.
        """
        for missing in (agent for agent in self.agents if agent not in actions):
            raise ValueError(f"step takes an action for every agent, and got none for {missing}")
        joint = jnp.stack([actions[agent] for agent in self.agents])
        observation, state, reward, _, truncated, info = self._env.step(key, state, joint, self._params)
        rewards = self._by_agent(info["own_rewards"]) if self._payoff == "own" else dict.fromkeys(self.agents, reward)
        dones = dict.fromkeys([*self.agents, "__all__"], truncated)
        by_sensor = {name: info[name] for name in ("own_rewards", "sent", "delivered", "threshold", "squared_error")}
        return self._by_agent(observation.reshape(self.num_agents, -1)), state, rewards, dones, by_sensor

    def score(self, policy: Policy) -> Array:
        """The exact score of a policy that all agents share, from rows (k, D) to actions or probabilities."""
        return self._env.score(policy, self._params)

    def get_avail_actions(self, state: State) -> ByAgent:
        """Every action is allowed in every state."""
        return dict.fromkeys(self.agents, jnp.ones(self.network.n_thresholds, bool))

    def observation_space(self, agent: str | None = None) -> _spaces.Box:
        """The space of a row, which is the same for all agents."""
        low, high = self._params.tables.bounds.reshape(2, self.num_agents, -1)[:, 0]
        return _spaces.space_classes()[1](low, high, low.shape)

    def action_space(self, agent: str | None = None) -> _spaces.Discrete | _spaces.Box:
        discrete, box = _spaces.space_classes()
        return box(-1.0, 1.0, (1,)) if self.network.continuous else discrete(self.network.n_thresholds)

    @property
    def observation_spaces(self) -> dict[str, _spaces.Box]:
        return dict.fromkeys(self.agents, self.observation_space())

    @property
    def action_spaces(self) -> dict[str, _spaces.Discrete | _spaces.Box]:
        return dict.fromkeys(self.agents, self.action_space())

    def _by_agent(self, values: Array) -> ByAgent:
        return dict(zip(self.agents, values, strict=True))
