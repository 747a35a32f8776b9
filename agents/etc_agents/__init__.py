"""Baselines for etc-gym, and the benchmark that compares agents.

The public modules are ``adapter``, ``benchmark``, ``jax``, ``policies`` and ``trial``. Importing the package itself
loads neither torch nor JAX.
"""
