"""The baselines in JAX."""

from etc_agents._compiled.cells import GRU, Attention, Cell, MinGRU, Stack
from etc_agents._compiled.ppo import Settings, act, begin, one_round

__all__ = [
    "GRU",
    "Attention",
    "Cell",
    "MinGRU",
    "Settings",
    "Stack",
    "act",
    "begin",
    "cells",
    "network_ppo",
    "networks",
    "one_round",
    "policies",
    "ppo",
]
