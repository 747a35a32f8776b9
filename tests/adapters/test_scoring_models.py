"""``evaluate`` on the forms that policies take in Stable-Baselines3 and torch."""

import copy
import pickle
import random
from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats
import torch
from sb3_contrib import QRDQN, TQC, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from etc_agents.policies import ThresholdQPolicy
from etc_gym import Problem, estimate, evaluate, solve, true_values
from support import PAPER, task
from support_agents import untrained

PROBLEM = Problem()


@pytest.fixture(scope="module")
def model():
    return PPO("MlpPolicy", gym.make(PAPER), seed=0, device="cpu")


def test_every_way_to_pass_a_model_gives_its_score(model):
    plain = SimpleNamespace(predict=lambda observations: model.predict(observations, deterministic=True)[0])
    forms = (model.policy, partial(model.predict, deterministic=True), plain)
    assert {evaluate(PROBLEM, form).score for form in forms} == {evaluate(PROBLEM, model).score}


def test_a_torch_module_gets_tensors_and_a_parameter_is_a_schedule():
    network = torch.nn.Sequential(torch.nn.Linear(2, 100), torch.nn.Softmax(dim=1))
    assert evaluate(PROBLEM, network).gap == evaluate(PROBLEM, lambda batch: network(torch.tensor(batch))).gap
    assert evaluate(PROBLEM, torch.tensor([2.5, 1.5], requires_grad=True)).gap == evaluate(PROBLEM, [2.5, 1.5]).gap


def test_a_models_normalisation_is_applied_or_asked_for(tmp_path):
    envs = VecNormalize(make_vec_env(PAPER, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0, device="cpu").learn(64)
    by_hand = evaluate(PROBLEM, lambda batch: model.predict(envs.normalize_obs(batch), deterministic=True))
    before = envs.obs_rms.mean.tolist()
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model", device="cpu")
    assert (
        evaluate(PROBLEM, model).gap == evaluate(PROBLEM, partial(model.predict, deterministic=True)).gap == by_hand.gap
    )
    assert {evaluate(PROBLEM, each, env=envs).gap for each in (model, model.policy, loaded)} == {by_hand.gap}
    assert envs.obs_rms.mean.tolist() == before
    for bare in (loaded, PPO.load(tmp_path / "model", gym.make(PAPER), device="cpu")):
        with pytest.raises(ValueError, match="VecNormalize that it was trained with, as env="):
            evaluate(PROBLEM, bare)


def test_a_policy_with_no_exact_score_here_is_refused(model):
    rng = np.random.default_rng(0)
    sampler = SimpleNamespace(predict=lambda batch, deterministic: (rng.integers(100, size=len(batch)), None))
    for problem, policy, cause in (
        (PROBLEM, RecurrentPPO("MlpLstmPolicy", gym.make(PAPER), device="cpu"), "recurrent"),
        (PROBLEM, sampler, "different answers"),
        (PROBLEM, model.predict, "different answers"),
        (Problem(spacing=0.05), model, r"Discrete\(100\).*Discrete\(200\)"),
        (Problem(continuous=True), model, "Discrete.*Box"),
        (Problem(continuous=True), solve(PROBLEM).policy, "discrete action"),
    ):
        with pytest.raises(ValueError, match=cause):
            evaluate(problem, policy)


def agrees_with_a_run(exact, env, act):
    observation, costs = env.reset(seed=0)[0], []
    for _ in range(3000):
        observation, reward, *_ = env.step(act(observation))
        costs.append(-reward)
    batches = np.reshape(costs, (30, -1)).mean(axis=1)
    return abs(batches.mean() - exact.average_cost) < 4 * batches.std() / 30**0.5


@pytest.mark.parametrize("scaling", ["normalise", "rescale"])
def test_gymnasiums_wrappers_are_applied_or_asked_for(scaling):
    raw = gym.make(PAPER, continuous=True, max_episode_steps=-1)
    env = (
        gym.wrappers.NormalizeObservation(raw)
        if scaling == "normalise"
        else gym.wrappers.RescaleObservation(raw, np.float32(0), np.float32(1))
    )
    problem, model = raw.unwrapped.problem, untrained(PPO, env)
    env.reset(seed=0)
    for _ in range(100):
        env.step(np.float32([-0.3]))
    with pytest.raises(ValueError, match=r"scaled observations.*env="):
        evaluate(problem, model.policy)
    statistics = copy.deepcopy(getattr(env, "obs_rms", None))
    exact = evaluate(problem, model, env=env)
    assert evaluate(problem, model, env=model.get_env()).gap == evaluate(problem, model).gap == exact.gap
    if statistics:
        assert (env.obs_rms.count, env.update_running_mean) == (statistics.count, True)
        env.update_running_mean = False
    assert agrees_with_a_run(exact, env, lambda o: model.predict(o, deterministic=True)[0])


def test_vector_and_action_wrappers_are_applied():
    envs = gym.wrappers.vector.RescaleObservation(
        gym.make_vec(PAPER, 3, continuous=True), np.float32(-1), np.float32(1)
    )
    envs = gym.wrappers.vector.RescaleAction(envs, np.float32(0), np.float32(10))
    result = evaluate(Problem(continuous=True), lambda o: 2 - 1.5 * o[:, 0], env=envs)
    assert result.gap == pytest.approx(evaluate(Problem(continuous=True), [3.5, 3, 2.5, 2, 1.5, 1]).gap, rel=1e-5)


def test_wrappers_with_memory_are_refused(model):
    stacked = gym.wrappers.FrameStackObservation(gym.make(PAPER), 3)
    flat = gym.wrappers.FlattenObservation(stacked)
    for policy, env in ((untrained(PPO, stacked), None), (untrained(PPO, flat), None), (model, flat)):
        with pytest.raises(ValueError, match="more than the current observation"):
            evaluate(PROBLEM, policy, env=env)


@pytest.mark.parametrize("in_function", [False, True])
def test_a_module_in_training_mode_is_scored_in_evaluation_mode_and_left_as_it_was(in_function):
    torch.manual_seed(0)
    nn = torch.nn
    network = nn.Sequential(nn.Linear(2, 8), nn.BatchNorm1d(8), nn.Dropout(), nn.Linear(8, 100), nn.Softmax(dim=1))
    network[3].eval()
    before, expected = copy.deepcopy(network), evaluate(PROBLEM, copy.deepcopy(network).eval()).gap
    assert evaluate(PROBLEM, (lambda o: network(torch.tensor(o))) if in_function else network).gap == expected
    assert [each.training for each in network.modules()] == [each.training for each in before.modules()]
    torch.testing.assert_close(network.state_dict(), before.state_dict(), rtol=0, atol=0)


class Agent(torch.nn.Module):
    """Laid out as CleanRL's are."""

    def __init__(self):
        super().__init__()
        self.actor, self.critic = torch.nn.Linear(2, 100), torch.nn.Linear(2, 1)

    def get_action_and_value(self, x):
        choice = torch.distributions.Categorical(logits=self.actor(x))
        action = choice.sample()
        return action, choice.log_prob(action), choice.entropy(), self.critic(x)


def test_an_actor_that_also_returns_its_value_is_scored():
    agent = Agent()
    forms = (
        lambda x: agent.actor(x).softmax(1),
        lambda x: (agent.actor(x).softmax(1), agent.critic(x)),
        lambda x: (torch.distributions.Categorical(logits=agent.actor(x)), agent.critic(x)),
    )
    first, *others = (evaluate(PROBLEM, lambda o, form=form: form(torch.tensor(o))).gap for form in forms)
    assert others == pytest.approx([first] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("policy", "cure"),
    [
        (Agent(), r"agent.actor\(torch.as_tensor\(obs\)\).argmax"),
        (Agent().get_action_and_value, "agent.actor"),
        (lambda o: Agent().get_action_and_value(torch.tensor(o)), "returned 4 values.*agent.actor"),
        (Agent().actor, "Q-values.*argmax.*logits.*softmax"),
        (lambda o: Agent().actor(o), "given a NumPy array"),
        (lambda o: 26 if o[0] == 0 else 15, "one observation.*for each in batch"),
        (lambda o: int(o[1]), "one observation"),
    ],
)
def test_a_policy_in_another_form_is_told_the_line_that_would_do(policy, cure):
    with pytest.raises(ValueError, match=cure):
        evaluate(PROBLEM, policy)


@pytest.mark.parametrize(
    ("name", "continuous", "algorithm"),
    [("DoubleIntegrator", False, PPO), ("Fading", True, PPO), ("DoubleIntegrator", False, DQN)],
)
def test_a_models_action_distribution_costs_what_its_samples_cost(name, continuous, algorithm):
    env = gym.make(f"etc_gym/{name}-v0", continuous=continuous, max_episode_steps=-1)
    model = untrained(algorithm, env)
    model.exploration_rate = 0.5
    exact = evaluate(env.unwrapped.problem, model, deterministic=False)
    assert agrees_with_a_run(exact, env, lambda o: model.predict(o)[0])
    assert exact.gap != evaluate(env.unwrapped.problem, model).gap


def test_a_gaussian_falls_into_the_bins_that_the_environment_rounds_to():
    env = gym.make("etc_gym/Fading-v0", continuous=True)
    problem, model = env.unwrapped.problem, PPO("MlpPolicy", env, device="cpu")
    for parameter, value in zip(
        (*model.policy.action_net.parameters(), model.policy.log_std), (0, -0.8, -3), strict=True
    ):
        torch.nn.init.constant_(parameter, value)
    envs = gym.make_vec("etc_gym/Fading-v0", 50_000, continuous=True)
    envs.reset(seed=0)
    applied = envs.step(scipy.stats.norm.ppf((np.arange(50_000) + 0.5) / 50_000, -0.8, np.exp(-3)))[4]["threshold"]
    counts = np.bincount(np.rint(applied / problem.spacing).astype(int) - 1, minlength=100)

    def cost(counts):
        return evaluate(problem, lambda o: np.tile(counts / counts.sum(), (len(o), 1))).average_cost

    exact = evaluate(problem, model, deterministic=False).average_cost
    assert exact == pytest.approx(cost(counts), rel=1e-4)
    assert exact != pytest.approx(cost(np.roll(counts, 1)), rel=1e-2)


def test_masks_and_our_own_exploration_shape_the_distribution():
    masked = MaskablePPO("MlpPolicy", gym.make(PAPER), seed=0, device="cpu")

    def uniform_below(o):
        allowed = np.arange(100) < np.where(o[:, :1] > 0, np.rint(o[:, 1:] * 10), 100)
        return allowed / allowed.sum(axis=1, keepdims=True)

    assert evaluate(PROBLEM, masked, deterministic=False).gap == pytest.approx(
        evaluate(PROBLEM, uniform_below).gap, rel=0.02
    )
    policy, batch = DQN(ThresholdQPolicy, gym.make(PAPER), seed=0, device="cpu").policy, np.float32([[0, 10]] * 20_000)
    counts = np.bincount(policy.predict(batch)[0], minlength=100)
    assert counts / 20_000 == pytest.approx(
        policy.chances_around(policy.predict(batch[:1], deterministic=True)[0])[0], abs=0.01
    )


def test_a_distribution_with_no_exact_score_is_refused():
    for problem, policy, cause in (
        (Problem(continuous=True), untrained(PPO, gym.make(PAPER, continuous=True)), "unless a channel rounds"),
        (
            task("Fading", continuous=True),
            untrained(TD3, gym.make("etc_gym/Fading-v0", continuous=True)),
            "such as PPO",
        ),
        (PROBLEM, solve(PROBLEM).policy, "is for a Stable-Baselines3 model"),
    ):
        with pytest.raises(ValueError, match=cause):
            evaluate(problem, policy, deterministic=False)


@pytest.mark.parametrize("algorithm", [PPO, DQN, TD3, SAC, TQC, QRDQN])
def test_a_models_critic_is_read_at_its_own_action_with_its_normalisation_undone(algorithm, caplog):
    envs = VecNormalize(make_vec_env(PAPER, seed=0, env_kwargs={"continuous": algorithm in (TD3, SAC, TQC)}))
    model = untrained(algorithm, envs, policy_kwargs={"net_arch": [16]})
    envs.reset()
    for _ in range(50):
        envs.step(np.array([envs.action_space.sample()]))

    def by_hand(observations):
        seen, policy = torch.tensor(envs.normalize_obs(observations)), model.policy
        if algorithm is TD3:
            values = policy.critic(seen, policy.actor(seen))[0]
        elif algorithm in (SAC, TQC):
            values = policy.critic(seen, policy.actor(seen, deterministic=True))
            values = values[0] if algorithm is SAC else values.flatten(1).mean(1)
        elif algorithm is QRDQN:
            values = policy.quantile_net(seen).mean(1).amax(1)
        else:
            values = policy.predict_values(seen) if algorithm is PPO else policy.q_net(seen).amax(1)
        return values * envs.ret_rms.var**0.5

    truth = true_values(envs.get_attr("problem")[0], model, 0.99)
    assert vars(truth.error(model)) == pytest.approx(vars(truth.error(by_hand)), rel=1e-6)
    assert truth.error(model.policy) == truth.error(model)
    assert ("entropy bonus" in caplog.text) == (algorithm in (SAC, TQC))
    if algorithm is DQN:
        assert truth.error(model.q_net) == truth.error(model)


def normalised(**options):
    envs = VecNormalize(make_vec_env(PAPER, seed=0), **options)
    return envs, PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0, device="cpu").learn(64)


def test_a_normaliser_that_is_not_the_models_is_refused_and_another_critic_keeps_its_own():
    (envs, model), (other_envs, other) = normalised(), normalised(clip_obs=0.5)
    with pytest.raises(ValueError, match="otherwise than the VecNormalize that the model holds"):
        evaluate(PROBLEM, model, env=other_envs)
    assert true_values(PROBLEM, model, env=envs).error(other) == true_values(PROBLEM, model).error(other)
    assert evaluate(PROBLEM, model.policy, env=pickle.loads(pickle.dumps(envs))).gap == evaluate(PROBLEM, model).gap


def test_a_reloaded_critic_is_read_only_where_its_reward_scale_is_known(tmp_path, caplog):
    envs, model = normalised(norm_obs=False)
    model.save(tmp_path / "model")
    loaded, right = PPO.load(tmp_path / "model", gym.make(PAPER)), true_values(PROBLEM, model, 0.99).error(model)
    assert true_values(PROBLEM, loaded, 0.99, env=envs).error(loaded) == right
    with pytest.raises(ValueError, match="their scale was not loaded"):
        true_values(PROBLEM, loaded, 0.99, env=gym.make(PAPER)).error(loaded)
    assert "env= has none" in caplog.text
    envs.training = envs.norm_reward = False
    with pytest.raises(ValueError, match="set for evaluation"):
        true_values(PROBLEM, loaded, 0.99, env=envs).error(loaded)


def test_a_function_behind_a_scaling_env_says_which_units_it_has():
    envs, model = normalised()
    truth = true_values(PROBLEM, model, 0.99, env=envs)

    def critic(observations):
        return model.policy.predict_values(torch.as_tensor(observations))

    with pytest.raises(ValueError, match="raw=False if this critic learned behind it"):
        truth.error(critic)
    assert truth.error(critic, raw=False) == truth.error(model)
    assert truth.error(truth.v, raw=True).rmse < 1e-5


def halved(env):
    return gym.wrappers.TransformObservation(env, lambda observation: observation // 2, env.observation_space)


def test_wrappers_that_a_model_holds_are_applied_though_its_spaces_hide_them():
    env = gym.wrappers.TransformAction(halved(gym.make(PAPER)), lambda action: action // 2, None)
    env = gym.wrappers.NormalizeReward(gym.Wrapper(env))
    env.return_rms.var = 49.0
    model = untrained(PPO, env)
    by_hand = true_values(PROBLEM, lambda o: model.predict(o // 2, deterministic=True)[0] // 2, 0.99)
    expected = by_hand.error(lambda o: 7 * model.policy.predict_values(torch.tensor(o // 2)))
    assert vars(true_values(PROBLEM, model, 0.99).error(model)) == pytest.approx(vars(expected), rel=1e-6)


@pytest.mark.parametrize("problem", [PROBLEM, Problem(continuous=True), task("Bursty")], ids=["lattice", "box", "link"])
@pytest.mark.parametrize("seed", range(5))
def test_a_policy_that_tosses_one_coin_for_a_batch_is_refused(problem, seed):
    """As Stable-Baselines3's DQN does when it explores."""
    usual, rare = (-0.5, 0.5) if problem.continuous else (20, 5)
    torch.manual_seed(seed)
    with pytest.raises(ValueError, match="different answers"):
        evaluate(problem, lambda o: np.full(len(o), rare if torch.rand(1) < 0.05 else usual))


@pytest.mark.parametrize("problem", [Problem(continuous=True), task("Bursty", continuous=True)], ids=["box", "link"])
def test_a_single_stray_answer_is_refused_and_an_unused_draw_is_not(problem):
    calls = iter(range(10_000))
    with pytest.raises(ValueError, match="different answers"):
        evaluate(problem, lambda o: np.full(len(o), -0.9 if next(calls) == 2 else -0.5))
    drawing = evaluate(problem, lambda o: 0 * torch.rand(len(o)) - 0.5)
    assert drawing.gap == evaluate(problem, lambda o: np.full(len(o), -0.5)).gap


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_a_module_of_16_bits_is_scored(dtype):
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(2, 100), torch.nn.Softmax(dim=1))
    expected = evaluate(PROBLEM, network).gap
    assert evaluate(PROBLEM, network.to(dtype)).gap == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("critic", "cure"),
    [
        (Agent(), "agent.get_value"),
        (lambda o: Agent().critic(o), "given a NumPy array"),
        (lambda o: (o[:, 0], o[:, 1]), "returned 2 things"),
        (lambda o: -float(o[1]), r"critic seems to take one observation.*critic\(each\)"),
    ],
)
def test_a_critic_in_another_form_is_told_the_line_that_would_do(critic, cure):
    with pytest.raises(ValueError, match=cure):
        true_values(PROBLEM, [2.0], 0.9).error(critic)


class ActorCritic(torch.nn.Module):
    """Names a part of itself as Stable-Baselines3 names its networks, and hides another from torch."""

    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.trunk, self.policy, self.hidden = torch.nn.BatchNorm1d(2), torch.nn.Linear(2, 100), [torch.nn.Dropout()]

    def forward(self, o):
        return self.policy(self.hidden[0](self.trunk(o))).softmax(1)


def test_every_part_of_a_module_runs_in_evaluation_mode():
    network, twin = ActorCritic(), ActorCritic().eval()
    twin.hidden[0].eval()
    holder = SimpleNamespace(policy=network.policy, predict=lambda o: network(torch.tensor(o)))
    assert evaluate(PROBLEM, network).gap == evaluate(PROBLEM, holder).gap == evaluate(PROBLEM, twin).gap
    assert network.hidden[0].training
    torch.testing.assert_close(network.state_dict(), twin.state_dict(), rtol=0, atol=0)


class Drifting(torch.nn.Module):
    def __init__(self, in_place):
        super().__init__()
        self.in_place = in_place
        self.register_buffer("calls", torch.zeros(1))

    def forward(self, o):
        self.calls = self.calls.add_(1) if self.in_place else self.calls + 1
        return 0 * o[:, 0] - 1 / self.calls


@pytest.mark.filterwarnings("ignore:`torch.jit")
@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("scripted", [False, True])
def test_a_buffer_that_changes_in_any_mode_is_noticed_and_put_back(scripted, in_place):
    network = torch.jit.script(Drifting(in_place)) if scripted else Drifting(in_place)
    with pytest.raises(ValueError, match="different answers"):
        evaluate(Problem(continuous=True), network)
    assert network.calls == 0


class Exploring(torch.nn.Module):
    def __init__(self, draw):
        super().__init__()
        self._draw = draw

    def forward(self, o):
        return np.full(len(o), 0 if self._draw() < 0.05 else 20)


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.random.default_rng(0).random,
        lambda: np.random.RandomState(0).rand,
        lambda: random.Random(0).random,
        lambda: partial(torch.rand, 1, generator=torch.Generator().manual_seed(0)),
    ],
    ids=["generator", "legacy", "python", "torch"],
)
def test_one_coin_for_a_batch_is_noticed_from_any_generator(make):
    problem, policy = Problem(discount=0.5), Exploring(make())
    for form in (policy, lambda o: policy.forward(o)):
        with pytest.raises(ValueError, match="different answers"):
            evaluate(problem, form)
    exact = evaluate(problem, lambda o: np.tile(np.bincount([0, 20], [0.05, 0.95], 100), (len(o), 1)))
    result = estimate(problem, policy, rollouts=400)
    assert abs(result.cost - exact.discounted_cost) < 4 * result.cost_error


def test_an_estimate_for_one_draw_of_gsde_says_so(caplog):
    model = PPO("MlpPolicy", gym.make(PAPER, continuous=True), use_sde=True, device="cpu")
    for deterministic in (True, False):
        estimate(Problem(discount=0.5, continuous=True), model, deterministic=deterministic, rollouts=2)
        assert ("one draw" in caplog.text) != deterministic
