"""The speed targets, each measured beside its reference in one run. ``docs/speed.md`` holds the figures."""
