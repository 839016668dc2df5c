"""The SDR driver's settings. It reads the same file as the localizer, and adds its own keys to each station."""

from dataclasses import dataclass, field

from ..core import limits
from .declaration import setting
from .site import ArraySettings, Numbers, station_frequency

SAMPLE_RATE = (1e3, 1e9)  # Hz


@dataclass(frozen=True, kw_only=True)
class Beacon:
    frequency: float | None = station_frequency()
    bandwidth: float = setting(
        "Width of the signal of a station without `pilots`; 0 for a plain carrier.", 0.0, unit="Hz", limits=(0, 1e8)
    )
    pilots: Numbers | None = setting(
        "The symbols that each burst holds, as I, Q pairs. The station is then found by correlation.",
        None,
        limits=(-1e6, 1e6),
    )
    symbol_rate: float | None = setting("Rate of the symbols in `pilots`.", None, unit="Hz", limits=SAMPLE_RATE)


@dataclass(frozen=True, kw_only=True)
class SdrSettings:
    source: str = setting("Where the samples come from.", "heimdall", choices=("heimdall", "zeromq", "sigmf"))
    address: str | None = setting(
        "`host:port` of Heimdall (`127.0.0.1:5000` when absent), the endpoint of GNU Radio's sink "
        "(`tcp://127.0.0.1:5555` when absent), or the path of the SigMF recording.",
        None,
    )
    center_frequency: float | None = setting(
        "What the receiver is tuned to. For `zeromq`, and for a recording that does not say.",
        None,
        unit="Hz",
        limits=limits.CARRIER,
    )
    sample_rate: float | None = setting(
        "Sample rate of each channel. For `zeromq`, and for a recording that does not say.",
        None,
        unit="Hz",
        limits=SAMPLE_RATE,
    )
    frequency_tolerance: float = setting(
        "The most by which a station's oscillator and the receiver's differ.", 20.0, unit="ppm", limits=(0, 200)
    )
    snapshot_rate: float = setting("Highest rate of snapshots for each station.", 10.0, unit="Hz", limits=(0.1, 200))
    frame_id: str = setting("The array's frame, which the snapshots carry.", "array")


@dataclass(frozen=True, kw_only=True)
class DriverConfig:
    array: ArraySettings
    stations: dict[str, Beacon]
    sdr: SdrSettings = field(default_factory=SdrSettings)
