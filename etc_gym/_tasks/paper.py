"""The suite ``paper``: a perfect link, as in Bian, Chen and Li."""

from etc_gym._tasks.records import Suite, TaskSpec, sensor

SUITE = Suite(
    "paper",
    {
        "DoubleIntegrator": TaskSpec(sensor("double-integrator", 20.0, 6, 0.1), -6303.26),
        "DoubleIntegratorCheap": TaskSpec(sensor("double-integrator", 5.0, 6, 0.1), -2828.06),
        "DoubleIntegratorCostly": TaskSpec(sensor("double-integrator", 35.0, 6, 0.1), -9014.43),
        "DoubleIntegratorNoisy": TaskSpec(sensor("double-integrator", 20.0, 6, 0.1), -6303.26, reward="realized"),
        "UnstableScalar": TaskSpec(sensor("unstable-scalar", 20.0, 20, 0.1), -2943.86),
        "BatchReactor": TaskSpec(sensor("batch-reactor", 10.0, 20, 0.25), -1670.28),
        "InvertedPendulum": TaskSpec(sensor("inverted-pendulum", 0.05, 30, 0.4), -5.13156),
        "Tracker": TaskSpec(sensor("tracker", 50.0, 50, 0.5), -3386.44),
    },
    default_agents=("ppo", "ppo-continuous", "dqn"),
)
