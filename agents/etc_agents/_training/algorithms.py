"""Stable-Baselines3's PPO and DQN, set up from a recipe."""

from typing import TypedDict

from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from etc_agents._training.recipe import Recipe
from etc_agents._training.rewards import CentredRewards
from etc_agents.adapter import VecEnvAdapter
from etc_agents.policies import ThresholdPolicy, ThresholdQPolicy
from etc_gym._model import EPISODE_STEPS
from etc_gym._oracle import vector_env

Model = PPO | DQN


class _Shared(TypedDict):
    """The arguments that both algorithms take."""

    env: CentredRewards
    learning_rate: LinearSchedule
    gamma: float
    max_grad_norm: float
    seed: int
    device: str


def build(recipe: Recipe) -> Model:
    """The training loop sets the noise as it goes."""
    model = _ppo(recipe) if recipe.algo == "ppo" else _dqn(recipe)
    model.set_logger(Logger(None, []))
    return model


def _ppo(recipe: Recipe) -> PPO:
    settings = recipe.hyperparams
    n_steps = min(settings["n_steps"], recipe.n_timesteps)
    shared = _shared(recipe, n_steps)
    rollout = shared["env"].num_envs * n_steps
    sizes = range(min(settings["batch_size"], rollout), rollout + 1)
    return PPO(
        ThresholdPolicy,
        n_steps=n_steps,
        batch_size=next(size for size in sizes if rollout % size == 0),
        n_epochs=settings["n_epochs"],
        gae_lambda=settings["gae_lambda"],
        clip_range=settings["clip_range"],
        ent_coef=settings["ent_coef"],
        vf_coef=settings["vf_coef"],
        policy_kwargs={"net_arch": settings["net_arch"], "optimizer_kwargs": {"fused": True}},
        **shared,
    )


def _dqn(recipe: Recipe) -> DQN:
    settings = recipe.hyperparams
    return DQN(
        ThresholdQPolicy,
        buffer_size=min(settings["buffer_size"], recipe.n_timesteps),
        batch_size=settings["batch_size"],
        gradient_steps=settings["gradient_steps"],
        target_update_interval=settings["target_update_interval"],
        learning_starts=0,
        train_freq=1,
        exploration_initial_eps=0.0,  # the policy explores by itself
        exploration_final_eps=0.0,
        policy_kwargs={
            "net_arch": settings["net_arch"],
            "bumps": settings["bumps"],
            "noisy_share": settings["noisy_share"],
            "optimizer_kwargs": {"fused": True},
        },
        **_shared(recipe, steps_per_round=16),
    )


def _shared(recipe: Recipe, steps_per_round: int) -> _Shared:
    settings = recipe.hyperparams
    copies = settings["n_envs"]
    # A small budget gets fewer copies, so that it still buys some rounds of updates and is never overrun.
    while copies > 1 and 16 * copies * steps_per_round > recipe.n_timesteps:
        copies //= 2
    envs = vector_env(recipe.problem, copies, recipe.reward, EPISODE_STEPS, autoreset_mode="SameStep")
    return {
        "env": CentredRewards(VecEnvAdapter(envs, step_info=False)),
        "learning_rate": LinearSchedule(settings["learning_rate"], 0.0, 1.0),
        "gamma": settings["gamma"],
        "max_grad_norm": settings["max_grad_norm"],
        "seed": recipe.seed,
        "device": "cpu",
    }


def planned_steps(model: Model, budget: int) -> int:
    """The most steps within the budget that make whole rollouts."""
    rollout = model.n_envs * (model.n_steps if isinstance(model, PPO) else 1)
    return budget // rollout * rollout
