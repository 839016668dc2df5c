"""The localizer's settings. Field names are the parameter names; a nested class adds a dotted prefix."""

from dataclasses import dataclass, field
from typing import Any

from ..core import limits
from .declaration import setting

ESTIMATORS = ("pseudo_ml_tracking", "pseudo_ml", "max_power", "single_path", "wls")
CALIBRATION_FORMAT = 1

Numbers = tuple[float, ...]
_MAP = (-limits.COORDINATE, limits.COORDINATE)


@dataclass(frozen=True, kw_only=True)
class ArraySettings:
    positions: Numbers | None = setting(
        "x, y, z of each element in the array frame, in channel order. Give this or `shape`.",
        None,
        unit="m",
        limits=(-100, 100),
    )
    shape: str | None = setting(
        "`linear` runs along +y, `circular` counter-clockwise from +x, `rectangular` along +x and then row by row "
        "along +y. All are centred on the array frame.",
        None,
        choices=("linear", "circular", "rectangular"),
    )
    count: int | None = setting("Number of elements of the `shape`.", None, limits=(2, limits.ELEMENTS))
    spacing: float | None = setting("Distance between neighbouring elements.", None, unit="m", limits=(1e-4, 100))
    radius: float | None = setting(
        "Radius of a circular array, in place of `spacing`.", None, unit="m", limits=(1e-4, 100)
    )
    rows: int | None = setting("Rows of a rectangular array; a square when absent.", None, limits=(1, limits.ELEMENTS))
    clockwise: bool = setting("A circular array is numbered clockwise.", False)
    mount: Numbers | None = setting(
        "x, y, z, yaw of the array in the base frame; from TF when absent.",
        None,
        unit="m, rad",
        limits=(-100, 100),
        lengths=(4,),
    )


def station_frequency() -> Any:
    """The one setting of a station that the localizer and the SDR driver share."""
    return setting(
        "The station's carrier. The SDR driver listens there, and the localizer drops snapshots that are over 2 % off. "
        "When absent, the driver takes the receiver's centre, which suits only a station with `pilots`.",
        None,
        unit="Hz",
        limits=limits.CARRIER,
    )


@dataclass(frozen=True, kw_only=True)
class Station:
    position: Numbers = setting(
        "x, y, z in the map frame; the base frame moves at z = 0.", unit="m", limits=_MAP, lengths=(3,)
    )
    frequency: float | None = station_frequency()


@dataclass(frozen=True, kw_only=True)
class OdometrySettings:
    translation_noise: float = setting(
        "Standard deviation that one metre of travel adds to the position.", 0.03, unit="m", limits=(0, 10)
    )
    rotation_noise: float = setting(
        "Standard deviation that one metre of travel, or one radian of turning, adds to the heading.",
        0.005,
        unit="rad",
        limits=(0, 1),
    )


@dataclass(frozen=True, kw_only=True)
class InitialPose:
    position: Numbers | None = setting("x, y at the first odometry message.", None, unit="m", limits=_MAP, lengths=(2,))
    position_stddev: float = setting("Standard deviation of `position`.", 0.5, unit="m", limits=(0, 1000))
    yaw: float | None = setting("Heading at the first odometry message.", None, unit="rad", limits=(-7, 7))
    yaw_stddev: float = setting("Standard deviation of `yaw`.", 0.1, unit="rad", limits=(0, 7))


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What `pml-localization calibrate` writes. Samples are divided by gain * exp(j * phase)."""

    format_version: int = setting("Version of this section's layout.", CALIBRATION_FORMAT, limits=(1, 1000))
    carrier_frequency: float | None = setting(
        "The carrier at which the array was calibrated.", None, unit="Hz", limits=limits.CARRIER
    )
    positions: Numbers | None = setting(
        "x, y, z of each element of the array that was calibrated.", None, unit="m", limits=(-100, 100)
    )
    phase: Numbers | None = setting("Phase that each channel adds.", None, unit="rad", limits=(-7, 7))
    gain: Numbers | None = setting("Amplitude gain of each channel; 0 for a dead one.", None, limits=(0, 1000))


@dataclass(frozen=True, kw_only=True)
class GridSettings:
    """For the paper's estimators; `pseudo_ml_tracking` needs none of it."""

    spacing: float = setting(
        "Distance between the trial points of the paper's estimators.", 0.5, unit="m", limits=(0.01, 100)
    )
    tolerance: float = setting(
        "Step between the trial headings of the paper's estimators. Also how far from the predicted direction "
        "`pseudo_ml` associates a path, or less where a burst's paths would then cover over 30 % of all directions.",
        0.035,
        unit="rad",
        limits=(0.001, 1),
    )


@dataclass(frozen=True, kw_only=True)
class Config:
    array: ArraySettings
    stations: dict[str, Station]
    search_area: Numbers | None = setting(
        "x min, x max, y min, y max of where the robot may start; around the stations when absent.",
        None,
        unit="m",
        limits=_MAP,
        lengths=(4,),
    )
    floor_plan: str | None = setting(
        "The YAML file of a map in nav2_map_server's format. A relative path starts at the parameter file's folder.",
        None,
    )
    clock_offset: float = setting(
        "How far the radio's clock is ahead of the odometry's. It is taken off each snapshot's stamp.",
        0.0,
        unit="s",
        limits=(-3600, 3600),
    )
    estimator: str = setting("The default, or one of the paper's four estimators.", ESTIMATORS[0], choices=ESTIMATORS)
    max_paths: int | None = setting(
        "Paths in a burst, the direct one included; found from the data when absent.", None, limits=(1, limits.PATHS)
    )
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    initial_pose: InitialPose = field(default_factory=InitialPose)
    calibration: Calibration = field(default_factory=Calibration)
    grid: GridSettings = field(default_factory=GridSettings)
