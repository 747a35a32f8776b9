"""``Plant``, its Kalman filter and Riccati equation, plant files and the built-in plants."""

from etc_gym._plants.kalman import Update, measurement_update, square_root
from etc_gym._plants.loading import PlantLike, read_plant
from etc_gym._plants.plant import Plant, steady_filter

__all__ = ["Plant", "PlantLike", "Update", "measurement_update", "read_plant", "square_root", "steady_filter"]
