"""Stable-Baselines3 exactly as it comes, entered like any user's agent."""

from stable_baselines3 import DQN, PPO

from etc_agents.trial import Trial

_REPORTS = 10


def ppo(trial: Trial) -> PPO:
    model = PPO("MlpPolicy", trial.make_env(), seed=trial.seed, device="cpu")
    _learn(trial, model, rollout=model.n_steps)
    return model


def dqn(trial: Trial) -> DQN:
    model = DQN("MlpPolicy", trial.make_env(), seed=trial.seed, device="cpu")
    _learn(trial, model, rollout=4)
    return model


def _learn(trial: Trial, model: PPO | DQN, rollout: int) -> None:
    def report_now_and_then(*_: object) -> bool:
        if trial.steps % max(1, trial.budget // _REPORTS) == 0:
            trial.report(model)
        return True

    trial.report(model)
    model.learn(trial.budget // rollout * rollout, report_now_and_then)
