"""PPO and DQN baselines for etc-gym, from Stable-Baselines3, and the benchmark that compares agents.

The public modules are ``etc_agents.adapter``, ``etc_agents.policies`` and ``etc_agents.trial``. Importing the package
itself loads no torch.
"""
