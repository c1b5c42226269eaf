"""The controller file."""

from collections.abc import Sequence
from pathlib import Path

from .._errors import InputError
from .._files import PathLike, json_text, read_json, write_file
from .._schema import check_format
from ..design._controller import Controller
from ..linear._system import checked_system

CONTROLLER_FORMAT = 1


def controllers_text(controllers: Sequence[Controller]) -> str:
    items = [
        {
            "actuator": one.actuator,
            "signal": one.signal,
            **{k: getattr(one._system, k.lower()) for k in "ABCD"},
        }
        for one in controllers
    ]
    return json_text({"format": CONTROLLER_FORMAT, "controllers": items})


def save_controllers(controllers: Sequence[Controller], path: PathLike) -> Path:
    return write_file(path, controllers_text(controllers))


def load_controllers(path: PathLike) -> tuple[Controller, ...]:
    data = read_json(path, "controller file")
    if not isinstance(data, dict) or not isinstance(data.get("controllers"), list):
        raise InputError(f"'{path}' has no list of controllers. Give a controllers.json.")
    check_format(data, CONTROLLER_FORMAT, path)
    return tuple(
        Controller(
            item["actuator"],
            item["signal"],
            checked_system(*(item[key] for key in "ABCD"), what=f"{path}: controller #{count}"),
        )
        for count, item in enumerate(data["controllers"], 1)
    )
