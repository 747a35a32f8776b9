"""The speed targets, each measured beside its yardstick in one run. ``docs/speed.md`` holds the figures."""
