"""Tianshou's PPO, scored exactly: python examples/recipes/tianshou_ppo.py [STEPS]"""

import sys

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

import etc_gym

ID, COPIES, ROLLOUT = "etc_gym/DoubleIntegrator-v0", 32, 2048


def body():
    return Net(state_shape=2, hidden_sizes=[64], activation=torch.nn.Tanh)


torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 - Tianshou shuffles with the global generator
problem = gym.make(ID).unwrapped.problem
envs = DummyVectorEnv([lambda: gym.wrappers.TransformReward(gym.make(ID), lambda r: (r + 16) / 10)] * COPIES)
envs.seed(0)
actor = DiscreteActor(preprocess_net=body(), action_shape=problem.n_thresholds, softmax_output=False)
policy = DiscreteActorPolicy(actor=actor, action_space=envs.action_space[0], deterministic_eval=True)
ppo = PPO(
    policy=policy,
    critic=DiscreteCritic(preprocess_net=body()),
    optim=AdamOptimizerFactory(lr=3e-3),
    gamma=0.95,
    gae_lambda=0.8,
    ent_coef=0,
)
ppo.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(ppo, envs, VectorReplayBuffer(ROLLOUT, COPIES)),
        max_epochs=1,
        epoch_num_steps=int(sys.argv[1]) if len(sys.argv) > 1 else 100_000,
        collection_step_num_env_steps=ROLLOUT,
        update_step_num_repetitions=2,
        batch_size=512,
        show_progress=False,
        verbose=False,
    )
)

result = etc_gym.evaluate(problem, lambda obs: policy(Batch(obs=obs, info={})).act)
print(f"score {result.score:.3f}, cost per step {result.average_cost:.3f}")
