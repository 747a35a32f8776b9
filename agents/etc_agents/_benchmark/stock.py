"""Stable-Baselines3 exactly as it comes, entered like any user's agent."""

from stable_baselines3 import DQN, PPO

from etc_agents._benchmark import checkpoints
from etc_agents.trial import Trial


def ppo(trial: Trial) -> PPO:
    model = PPO("MlpPolicy", trial.make_env(), seed=trial.seed, device="cpu")
    _learn(trial, model, rollout=model.n_steps)
    return model


def dqn(trial: Trial) -> DQN:
    model = DQN("MlpPolicy", trial.make_env(), seed=trial.seed, device="cpu")
    _learn(trial, model, rollout=4)
    return model


def _learn(trial: Trial, model: PPO | DQN, rollout: int) -> None:
    due = set(checkpoints.steps(trial.budget).tolist())

    def report_at_checkpoints(*_: object) -> bool:
        if trial.steps in due:
            trial.report(model)
        return True

    trial.report(model)
    model.learn(trial.budget // rollout * rollout, report_at_checkpoints)
