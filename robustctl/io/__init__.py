"""Plants in, controllers out."""

from ._controllers import load_controllers, save_controllers
from ._export import Export, export_controllers
from ._plants import load_plants, save_plants
from ._series import Series, load_series

__all__ = [
    "Export",
    "Series",
    "export_controllers",
    "load_controllers",
    "load_plants",
    "load_series",
    "save_controllers",
    "save_plants",
]
