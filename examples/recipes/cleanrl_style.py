"""PPO in one file, laid out as CleanRL's is, scored exactly: python examples/recipes/cleanrl_style.py [STEPS]"""

import sys

import gymnasium as gym
import torch
from torch import nn

import etc_gym

COPIES, LENGTH, GAMMA, LAMBDA = 256, 16, 0.95, 0.8


class Agent(nn.Module):
    def __init__(self, inputs, actions):
        super().__init__()
        self.actor, self.critic = (
            nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, n)) for n in (actions, 1)
        )

    def get_action_and_value(self, x, action=None):
        choice = torch.distributions.Categorical(logits=self.actor(x))
        action = choice.sample() if action is None else action
        return action, choice.log_prob(action), choice.entropy(), self.critic(x)[..., 0]


torch.manual_seed(0)
# Without a time limit, no step needs to be treated as the end of an episode.
envs = gym.make_vec("etc_gym/DoubleIntegrator-v0", COPIES, max_episode_steps=-1)
problem, envs = envs.unwrapped.problem, gym.wrappers.vector.NormalizeObservation(envs)
agent = Agent(2, envs.single_action_space.n)
optimizer, observation = torch.optim.Adam(agent.parameters(), 5e-3), torch.tensor(envs.reset(seed=0)[0])

for _ in range((int(sys.argv[1]) if len(sys.argv) > 1 else 400_000) // (COPIES * LENGTH)):
    rollout = []
    with torch.no_grad():
        for _ in range(LENGTH):
            action, log_prob, _, value = agent.get_action_and_value(observation)
            following, reward, *_ = envs.step(action.numpy())
            rollout.append((observation, action, log_prob, value, torch.tensor(reward).float()))
            observation = torch.tensor(following)
        seen, actions, log_probs, values, rewards = map(torch.stack, zip(*rollout, strict=True))
        later = torch.cat([values[1:], agent.critic(observation).T])
        advantages = (rewards - rewards.mean()) / 10 + GAMMA * later - values
        for step in reversed(range(LENGTH - 1)):
            advantages[step] += GAMMA * LAMBDA * advantages[step + 1]
    for batch in torch.randperm(COPIES).chunk(4):
        _, log_prob, _, value = agent.get_action_and_value(seen[:, batch], actions[:, batch])
        ratio, advantage = (log_prob - log_probs[:, batch]).exp(), advantages[:, batch]
        gain = torch.minimum(ratio * advantage, ratio.clamp(0.8, 1.2) * advantage)
        optimizer.zero_grad()
        ((value - values[:, batch] - advantage).square() / 2 - gain).mean().backward()
        optimizer.step()

# env= applies the wrapper's scaling. With .softmax(1) the random policy is scored.
result = etc_gym.evaluate(problem, lambda obs: agent.actor(torch.as_tensor(obs)).argmax(1), env=envs)
print(f"score {result.score:.3f}, cost per step {result.average_cost:.3f}")
