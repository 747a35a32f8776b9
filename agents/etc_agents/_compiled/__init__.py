"""The baselines in JAX."""

__all__ = ["network_ppo", "networks", "ppo"]
