"""``Plant``, its Kalman filter and Riccati equation, plant files and the built-in plants."""

from etc_gym._plants.kalman import Update, Updater, measurement_update, square_root
from etc_gym._plants.loading import PlantLike, read_plant
from etc_gym._plants.plant import Plant, input_matrix, steady_filter

__all__ = [
    "Plant",
    "PlantLike",
    "Update",
    "Updater",
    "input_matrix",
    "measurement_update",
    "read_plant",
    "square_root",
    "steady_filter",
]
