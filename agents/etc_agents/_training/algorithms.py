"""Stable-Baselines3's PPO and DQN, set up from a recipe."""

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


def build(recipe: Recipe) -> Model:
    settings = dict(recipe.hyperparams)
    del settings["noise"], settings["final_noise"]  # the training loop sets the noise as it goes
    copies = settings.pop("n_envs")
    policy_settings = {key: settings.pop(key) for key in ("net_arch", "bumps", "noisy_share") if key in settings}
    if recipe.algo == "ppo":
        settings["n_steps"] = min(settings["n_steps"], recipe.n_timesteps)
    # A small budget gets fewer copies, so that it still buys some updates and is never overrun.
    while copies > 1 and 16 * copies * settings.get("n_steps", 16) > recipe.n_timesteps:
        copies //= 2

    envs = vector_env(recipe.problem, copies, recipe.reward, EPISODE_STEPS, autoreset_mode="SameStep")
    settings |= {
        "env": CentredRewards(VecEnvAdapter(envs, step_info=False)),
        "learning_rate": LinearSchedule(settings["learning_rate"], 0.0, 1.0),
        "policy_kwargs": policy_settings | {"optimizer_kwargs": {"fused": True}},
        "seed": recipe.seed,
        "device": "cpu",
    }
    model: Model
    if recipe.algo == "ppo":
        rollout = copies * settings["n_steps"]
        sizes = range(min(settings["batch_size"], rollout), rollout + 1)
        settings["batch_size"] = next(size for size in sizes if rollout % size == 0)
        model = PPO(ThresholdPolicy, **settings)
    else:
        settings["buffer_size"] = min(settings["buffer_size"], recipe.n_timesteps)
        settings |= {"exploration_initial_eps": 0.0, "exploration_final_eps": 0.0}  # the policy explores by itself
        model = DQN(ThresholdQPolicy, learning_starts=0, train_freq=1, **settings)
    model.set_logger(Logger(None, []))
    return model


def planned_steps(model: Model, budget: int) -> int:
    """The most steps within the budget that make whole rollouts."""
    rollout = model.n_envs * (model.n_steps if isinstance(model, PPO) else 1)
    return budget // rollout * rollout
