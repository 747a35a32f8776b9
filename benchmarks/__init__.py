"""The speed targets, each measured beside its reference_costs in one run. ``docs/speed.md`` holds the figures."""
