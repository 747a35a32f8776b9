"""The paper's table and figures."""

from etc_gym._paper import data

# ``pictures`` loads Matplotlib, so it is imported only by those who ask for it.
__all__ = ["data", "pictures"]
