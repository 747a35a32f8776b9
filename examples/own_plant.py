"""From a plant of your own to its optimal thresholds, and the scheme that uses them: python examples/own_plant.py"""

from pathlib import Path

import numpy as np

import etc_gym

plant = etc_gym.load_plant(Path(__file__).with_name("motor.toml"))
problem = etc_gym.Problem(plant, kappa=3, max_age=30, spacing=0.25, max_threshold=40)
best = etc_gym.solve(problem)
print("thresholds by age:", best.thresholds)
print(f"exact:     rate {best.rate:.3f}, mean squared error {best.mean_squared_error:.3f}")

# The sensor and the estimator share nothing but the packets. A last threshold of 0 forces a transmission at max_age.
schedule = [*best.thresholds, 0]
sensor, remote = etc_gym.Sensor(plant, schedule), etc_gym.RemoteEstimator(plant, schedule)
rng, steps = np.random.default_rng(0), 20_000
process_noise = rng.multivariate_normal(np.zeros(len(plant.Q)), plant.Q, steps)
measurement_noise = rng.multivariate_normal(np.zeros(len(plant.R)), plant.R, steps)
x, sent, squared_error = np.zeros(len(plant.A)), 0, 0.0
for w, v in zip(process_noise, measurement_noise, strict=True):
    x = plant.A @ x + w
    packet = sensor.step(plant.C @ x + v)
    estimate, covariance = remote.step(packet)
    sent += packet is not None
    squared_error += np.sum((x - estimate) ** 2)
print(f"simulated: rate {sent / steps:.3f}, mean squared error {squared_error / steps:.3f}")
