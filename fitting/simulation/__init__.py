"""The one simulator on which everything is fitted: scenes, their noise, and what is done to them
afterwards. Images are (channel, row, column) in float32.
"""

from simulation.basics import as_array, between, blurred, jpeg
from simulation.scenes import Scenes, crop, cut, pictures_in, woven
from simulation.shots import LAWS, Shot, shot

__all__ = [
    "LAWS",
    "Scenes",
    "Shot",
    "as_array",
    "between",
    "blurred",
    "crop",
    "cut",
    "jpeg",
    "pictures_in",
    "shot",
    "woven",
]
