"""Exact solution and exact scoring. The environments never import this package."""
