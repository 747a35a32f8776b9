"""What event-triggered sensing costs a controller: python examples/lqr_weight.py [STEPS]. It needs python-control.

With u = −K·x̂, the cost of control per step is tr(S·Q) + E[e′Γe], where e = x − x̂ and Γ = K′(B′SB + R)K. So under that
weight, the optimal thresholds minimise the cost of control plus the price of the transmissions.
"""

import sys

import control
import numpy as np

import etc_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
motor = control.ss([[0, 1], [0, -0.3]], [[0], [1]], [[1, 0]], 0)
plant = etc_gym.Plant.from_state_space(motor, Q=1, R=0.01, dt=0.2, G=motor.B)
state_cost, input_cost = np.diag([1, 0.1]), np.array([[0.1]])
K, S, _ = control.dlqr(plant.A, plant.B, state_cost, input_cost)
weight = K.T @ (plant.B.T @ S @ plant.B + input_cost) @ K
problem = etc_gym.Problem(plant, kappa=2, discount=1, max_age=15, spacing=0.1, max_threshold=20, weight=weight)


def cost_of_control(thresholds):
    sensor, remote = etc_gym.Sensor(plant, thresholds), etc_gym.RemoteEstimator(plant, thresholds)
    rng, x, u, total = np.random.default_rng(0), np.zeros(2), np.zeros(1), 0.0
    for w, v in zip(rng.multivariate_normal([0, 0], plant.Q, steps), rng.normal(0, 0.1, steps), strict=True):
        x = plant.A @ x + plant.B @ u + w
        estimate, _ = remote.step(sensor.step(plant.C @ x + v, u=u), u=u)
        u = -K @ estimate
        total += x @ state_cost @ x + u @ input_cost @ u
    return total / steps


best, always = etc_gym.solve(problem), etc_gym.evaluate(problem, [0])
print(f"sending at the rate {best.rate:.3f}, in place of always, raises the cost of control by:")
print(f"  predicted {best.mean_squared_error - always.mean_squared_error:.4f}")
print(f"  simulated {cost_of_control([*best.thresholds, 0]) - cost_of_control([0]):.4f}")
