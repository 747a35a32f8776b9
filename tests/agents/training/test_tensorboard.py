import json
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

PPO_FIGURES = {"loss", "policy_gradient_loss", "value_loss", "clip_fraction", "approx_kl"}


def logged(folder):
    """By name, the steps and the values under train/, as an array (2, points)."""
    events = EventAccumulator(f"{folder}/tensorboard").Reload()
    tags = [tag for tag in events.Tags()["scalars"] if tag.startswith("train/")]
    return {tag.removeprefix("train/"): np.array([(e.step, e.value) for e in events.Scalars(tag)]).T for tag in tags}


@pytest.fixture
def train(cli, monkeypatch):
    monkeypatch.setattr("etc_gym._base.plotting.save", lambda figure, path: None)

    def run(algo, folder, *flags):
        if algo.startswith("jax"):
            pytest.importorskip("optax")
        cli(f"etc-agents train --algo {algo} --n-timesteps 256 --out {folder}", *flags)

    return run


@pytest.mark.parametrize(
    ("algo", "names"),
    [("ppo", PPO_FIGURES), ("dqn", {"loss"}), pytest.param("jax-ppo-mlp", PPO_FIGURES, marks=pytest.mark.slow)],
)
def test_the_losses_are_logged_up_to_the_last_step_and_change_no_weight(train, algo, names):
    train(algo, "watched", "--tensorboard")
    train(algo, "plain")
    figures = logged("watched")
    for name in names:
        steps, values = figures[name]
        assert (np.diff(steps) > 0).all()
        assert steps[-1] == json.loads(Path("watched/run.json").read_text("utf-8"))["result"]["steps"]
        assert np.isfinite(values).all()
    assert np.ptp(figures["loss"][1]) > 0
    with np.load("watched/weights.npz") as watched, np.load("plain/weights.npz") as plain:
        assert all(np.array_equal(watched[name], plain[name]) for name in plain)


@pytest.mark.slow
def test_the_compiled_ppo_diverges_only_as_far_as_it_learns(train):
    train("jax-ppo-mlp", "still", "--tensorboard", "--hyperparams", "learning_rate=1e-12")
    train("jax-ppo-mlp", "moving", "--tensorboard")
    assert logged("still")["approx_kl"][1] == pytest.approx(0, abs=1e-7)
    assert logged("moving")["approx_kl"][1].max() > 1e-5
