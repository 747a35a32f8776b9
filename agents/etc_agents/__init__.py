"""Stable-Baselines3 agents."""
