"""Plants in, controllers out."""

from ._controllers import load_controllers, save_controllers
from ._plants import load_plants, save_plants

__all__ = ["load_controllers", "load_plants", "save_controllers", "save_plants"]
