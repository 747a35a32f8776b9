"""TorchRL's PPO, scored exactly: python examples/recipes/torchrl_ppo.py [STEPS]"""

import sys

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.envs import GymWrapper
from torchrl.modules import ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import etc_gym

COPIES, LENGTH = 256, 16


def network(outputs):
    return nn.Sequential(nn.Linear(2, 64), nn.Tanh(), nn.Linear(64, outputs))


torch.manual_seed(0)
envs = gym.make_vec("etc_gym/DoubleIntegrator-v0", COPIES, autoreset_mode="SameStep")  # or "Disabled"
problem, env = envs.unwrapped.problem, GymWrapper(envs, categorical_action_encoding=True)
env.set_seed(0)
logits = TensorDictModule(network(problem.n_thresholds), ["observation"], ["logits"])
actor = ProbabilisticActor(logits, ["logits"], distribution_class=torch.distributions.Categorical, return_log_prob=True)
critic = ValueOperator(network(1))
advantage = GAE(gamma=0.95, lmbda=0.8, value_network=critic, vectorized=False)
loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimizer, state = torch.optim.Adam(loss.parameters(), 3e-3), env.reset()

for _ in range((int(sys.argv[1]) if len(sys.argv) > 1 else 400_000) // (COPIES * LENGTH)):
    steps = []
    with torch.no_grad():
        for _ in range(LENGTH):
            step, state = env.step_and_maybe_reset(actor(state))
            steps.append(step.clone())
        data = torch.stack(steps, dim=1)
        data["next", "reward"] = (data["next", "reward"] - data["next", "reward"].mean()) / 10
        advantage(data)
    for batch in data.chunk(4):
        losses = loss(batch)
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimizer.step()

result = etc_gym.evaluate(problem, actor)  # its deterministic action
print(f"score {result.score:.3f}, cost per step {result.average_cost:.3f}")
