"""Record a Minari data set, and estimate another policy's value from it: python examples/offline_data.py [EPISODES]

It needs minari[create,hdf5]. Minari keeps the data in ~/.minari, or in MINARI_DATASETS_PATH.
"""

import sys
import warnings

import gymnasium as gym
import minari
import numpy as np
from matplotlib.figure import Figure

import etc_gym

warnings.filterwarnings("ignore", ".* is set to None")  # Minari asks for an author and a link
NAME, GAMMA, START = "etc_gym/double-integrator-random-v0", 0.9, [0, 10]
episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 100
env = minari.DataCollector(gym.make("etc_gym/DoubleIntegrator-v0"), record_infos=True)
problem, rng = env.unwrapped.problem, np.random.default_rng(0)
choices, target = [9, 19, 29], np.array([29, 19, 9, 9, 9, 9, 9])  # actions; the target's are by age


def episode_return(policy):
    """400 steps of the long-run mean, plus what it is worth to start just after a transmission."""
    return float(
        etc_gym.true_values(problem, policy, gamma=1).v(START) - 400 * etc_gym.evaluate(problem, policy).average_cost
    )


def fitted_q(data):
    """Fitted Q evaluation of the target policy, with a table over age, δ and action."""
    seen = np.array([each.observations for each in data])
    ages, levels = seen[..., 0].astype(int), np.rint(seen[..., 1] / problem.spacing).astype(int) - 1
    levels[ages == 0] = 99  # where δ binds nothing
    shape = (problem.max_age + 1, 100, 100)
    cells = np.ravel_multi_index((ages[:, :-1], levels[:, :-1], [each.actions for each in data]), shape).ravel()
    following = np.ravel_multi_index((ages[:, 1:], levels[:, 1:], target[ages[:, 1:]]), shape).ravel()
    rewards, counts = np.ravel([each.rewards for each in data]), np.bincount(cells, minlength=np.prod(shape))
    q = np.zeros(len(counts))
    for _ in range(200):  # a pair that the data lacks gets the mean
        targets = rewards + GAMMA * q[following]
        q = np.where(counts, np.bincount(cells, targets, len(q)) / np.maximum(counts, 1), targets.mean())
    return q.reshape(shape)[0, 99, target[0]]


for episode in range(episodes):
    env.reset(seed=episode)
    while not env.step(rng.choice(choices))[3]:
        pass
if NAME in minari.list_local_datasets():
    minari.delete_dataset(NAME)  # this example's own, from its last run
worst, best = episode_return(lambda obs: np.full((len(obs), 100), 0.01)), episode_return(etc_gym.solve(problem).policy)
dataset = env.create_dataset(NAME, algorithm_name="three thresholds at random", ref_min_score=worst, ref_max_score=best)
env.close()

data = list(dataset.iterate_episodes())
score = minari.get_normalized_score(dataset, np.array([each.rewards.sum() for each in data])).mean()
sizes = np.unique(np.geomspace(1, episodes, 12).round().astype(int))
estimates = [fitted_q(data[:size]) for size in sizes]
exact = etc_gym.true_values(problem, lambda obs: target[obs[:, 0].astype(int)], GAMMA).v(START)
print(f"ref_min_score {worst:.1f}, ref_max_score {best:.1f}, the data's normalised score {score:.3f}")
print(f"the target policy's value: estimate {estimates[-1]:.2f}, exact {exact:.2f}")

figure = Figure(figsize=(7, 3.6), layout="constrained")
axes = figure.subplots()
axes.semilogx(400 * sizes, estimates, "o-", label="fitted Q evaluation")
axes.axhline(exact, color="black", linestyle="--", label="exact")
axes.set(xlabel="steps of data", ylabel="value of the start state", title="An off-policy estimate beside the truth")
axes.legend()
figure.savefig("offline_data.png")
