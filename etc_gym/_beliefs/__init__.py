"""Hidden channels: the grid of beliefs, the lower bound and the controller."""

from etc_gym._beliefs.controller import Controller
from etc_gym._beliefs.search import WIDTH, Bracket, NoAverageCostError, bracket, smaller_controllers

__all__ = ["WIDTH", "Bracket", "Controller", "NoAverageCostError", "bracket", "smaller_controllers"]
