"""The simulator's settings, under `simulation.` in the site file."""

from dataclasses import dataclass, field

from ..core import limits
from .declaration import setting
from .site import Numbers


@dataclass(frozen=True, kw_only=True)
class WheelErrors:
    scale: float = setting("Share by which distances read too long.", 0.02, limits=(-0.5, 0.5))
    turn_scale: float = setting("Share by which turns read too large.", -0.02, limits=(-0.5, 0.5))
    turn_bias: float = setting("False turn rate while the robot moves.", 0.002, unit="rad/s", limits=(-1, 1))
    translation_noise: float = setting(
        "Standard deviation that one metre of travel adds to the distance.", 0.02, unit="m", limits=(0, 10)
    )
    rotation_noise: float = setting(
        "Standard deviation that one metre of travel, or one radian of turning, adds to the heading.",
        0.004,
        unit="rad",
        limits=(0, 1),
    )
    speed_noise: float = setting("Standard deviation of each speed reading, as a share of it.", 0.0, limits=(0, 1))


@dataclass(frozen=True, kw_only=True)
class MaterialSettings:
    metal: tuple[str, ...] | None = setting(
        "Names of the models, links or collisions that are metal, such as `rack_*`; also `ceiling` and `floor_plan`. "
        "What is named nowhere is concrete.",
        None,
    )
    drywall: tuple[str, ...] | None = setting(
        "The same for plasterboard and wood, which let most of the signal through.", None
    )


@dataclass(frozen=True, kw_only=True)
class Simulation:
    channel: str = setting(
        "`geometric` traces the walls of `world`; `paper` redraws strong echoes for every burst.",
        "geometric",
        choices=("geometric", "paper"),
    )
    carrier_frequency: float = setting("The carrier of every station.", 5.9e9, unit="Hz", limits=limits.CARRIER)
    hop_frequencies: Numbers | None = setting(
        "In place of `carrier_frequency`: each burst takes one of these carriers at random.",
        None,
        unit="Hz",
        limits=limits.CARRIER,
    )
    wall_height: float | None = setting(
        "Takes the walls from `floor_plan` in place of `world`, all with this height.",
        None,
        unit="m",
        limits=(0.1, 100),
    )
    ceiling_height: float | None = setting(
        "Adds a flat ceiling to a site that has none.", None, unit="m", limits=(0.5, 100)
    )
    materials: MaterialSettings = field(default_factory=MaterialSettings)
    burst_rate: float = setting("How often each station sends a burst.", 10.0, unit="Hz", limits=(0.01, 1000))
    phase_error: float = setting("Standard deviation of the elements' phases.", 0.035, unit="rad", limits=(0, 7))
    gain_error: float = setting("Standard deviation of the elements' log gains.", 0.03, limits=(0, 2))
    seed: int = setting("Seeds every random draw.", 0, limits=(0, 2**31))
    route: Numbers | None = setting(
        "x, y of each waypoint of a loop. The robot drives straight between them and turns on the spot.",
        None,
        unit="m",
        limits=(-limits.COORDINATE, limits.COORDINATE),
    )
    speed: float = setting("Driving speed between waypoints.", 1.0, unit="m/s", limits=(0.01, 100))
    turn_rate: float = setting("Speed of the turn at a waypoint.", 0.8, unit="rad/s", limits=(0.01, 100))
    stop: float = setting("How long the robot waits at each waypoint.", 0.0, unit="s", limits=(0, 3600))
    follow: bool = setting(
        "Take the true pose from the topic `ground_truth` in place of driving `route`, and publish snapshots only.",
        False,
    )
    odometry: WheelErrors = field(default_factory=WheelErrors)


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings:
    simulation: Simulation = field(default_factory=Simulation)
