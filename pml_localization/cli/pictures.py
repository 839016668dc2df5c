"""Checks the name of a picture before a command does the work for it."""

from contextlib import suppress
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase

from ..errors import ConfigError, InputError
from ..recordings.output import refuse_overwriting
from ..world.floor_plan import image_file


def check_picture_name(flag: str, picture: Path, floor_plan: str | None) -> None:
    """Refuses a format that cannot be drawn, and the floor plan's own image."""
    if picture.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{flag} {picture}: give a name that ends in .png, .svg or .pdf")
    if floor_plan:
        with suppress(ConfigError):  # a plan that cannot be read is reported where it is needed
            refuse_overwriting(picture, image_file(floor_plan))
