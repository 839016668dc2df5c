"""From blocks of samples to snapshots, wherever in the blocks the bursts fall."""

from collections.abc import Iterator

import numpy as np

from ..config.sdr import Beacon, DriverConfig
from ..core.geometry import Complexes
from ..core.messages import Snapshot
from .beacons import check_beacons, pilot_symbols
from .channelizer import Band, Channelizer
from .detectors import GUARD, CarrierDetector, Detection, Detector, PilotDetector
from .source import Block, Tuning

_DYNAMIC_RANGE = 1e9  # 90 dB, more than any receiver has: what is further under the whole band's power is rounding


class Extractor:
    def __init__(self, config: DriverConfig) -> None:
        check_beacons(config.stations, config.sdr.frequency_tolerance)
        self._config = config
        self._stream: _Stream | None = None

    @property
    def warnings(self) -> list[str]:
        """About stations that the receiver cannot hear as it is tuned."""
        return self._stream.warnings if self._stream else []

    def add(self, block: Block) -> list[Snapshot]:
        continues = block.follows and self._stream is not None and self._stream.tuning == block.tuning
        snapshots = [] if continues else self.finish()
        if self._stream is None:
            self._stream = _Stream(self._config, block.tuning, len(block.samples))
        return snapshots + self._stream.add(block.samples, block.stamp_ns)

    def finish(self) -> list[Snapshot]:
        """The bursts that were waiting for more samples."""
        stream = self._stream
        self._stream = None
        return stream.finish() if stream else []


class _Listener:
    """Searches one station's band, and keeps the end of it until the rest of a burst has come."""

    def __init__(self, detector: Detector, decimation: int, period: float, channels: int) -> None:
        """`period` is the least mean distance between bursts, in samples before decimation."""
        self.detector = detector
        self.decimation = decimation
        self._period = period / decimation
        self._kept: Complexes = np.zeros((channels, 0), np.complex64)
        self._received = 0  # samples of the band
        self._searched = 0
        self._due = 0.0  # the sample from which the next burst is wanted

    def add(self, baseband: Complexes) -> Iterator[tuple[float, Detection]]:
        """Each burst, and its middle as an index into the stream before decimation."""
        self._received += baseband.shape[1]
        self._kept = np.concatenate([self._kept, baseband], axis=1)
        while (unsearched := self._received - self._searched) > self.detector.span:
            self._kept = self._kept[:, -unsearched:]
            burst = self.detector.first(self._kept)
            if burst is None:
                self._searched = self._received - self.detector.span
                continue
            middle = self._searched + burst.middle
            # The rate is kept on average, so that a beacon of just that rate loses no burst to jitter.
            self._due = max(self._due + self._period, middle + self._period / 2)
            self._searched = max(self._searched + burst.end, round(self._due))
            yield middle * self.decimation, burst
        self._kept = self._kept[:, self._kept.shape[1] - max(unsearched, 0) :]


class _Stream:
    """Samples with no gap and one tuning."""

    def __init__(self, config: DriverConfig, tuning: Tuning, channels: int) -> None:
        self.tuning = tuning
        self._channels = channels
        self._carriers = {name: each.frequency or tuning.center_frequency for name, each in config.stations.items()}
        tolerances = {name: carrier * config.sdr.frequency_tolerance * 1e-6 for name, carrier in self._carriers.items()}

        self._bands: dict[str, Band] = {}
        unheard = []
        for name, beacon in config.stations.items():
            offset = self._carriers[name] - tuning.center_frequency
            if reason := _unheard(beacon, offset, tolerances[name], tuning):
                unheard.append(f"'{name}' {reason}")
            elif beacon.symbol_rate:
                self._bands[name] = PilotDetector.band(offset, tolerances[name], beacon.symbol_rate)
            else:
                self._bands[name] = CarrierDetector.band(offset, tolerances[name], beacon.bandwidth)
        self.warnings = [f"station out of band: {'; '.join(unheard)}"] if unheard else []

        self._channelizer = Channelizer(tuning.sample_rate, channels, self._bands.values())
        period = tuning.sample_rate / config.sdr.snapshot_rate
        self._listeners = {
            name: self._listener(config.stations[name], band, tolerances[name], period)
            for name, band in self._bands.items()
        }
        self._received = 0  # samples
        self._start_ns = 0
        self._power = 0.0  # of the last batch

    def _listener(self, beacon: Beacon, band: Band, tolerance: float, period: float) -> _Listener:
        decimation = self._channelizer.decimation(band)
        rate = self.tuning.sample_rate / decimation
        detector: Detector
        if beacon.symbol_rate:
            detector = PilotDetector(rate, pilot_symbols(beacon), beacon.symbol_rate)
        else:
            detector = CarrierDetector(rate, self._channelizer.residual_offset(band), tolerance, beacon.bandwidth)
        return _Listener(detector=detector, decimation=decimation, period=period, channels=self._channels)

    def add(self, samples: Complexes, stamp_ns: int) -> list[Snapshot]:
        self._start_ns = stamp_ns - self.tuning.nanoseconds(self._received)
        self._received += samples.shape[1]
        return self._extract(samples)

    def finish(self) -> list[Snapshot]:
        waiting = max((each.detector.span * each.decimation for each in self._listeners.values()), default=0)
        return self._extract(np.zeros((self._channels, waiting + self._channelizer.batch), np.complex64))

    def _extract(self, samples: Complexes) -> list[Snapshot]:
        snapshots = []
        with np.errstate(all="ignore"):  # samples that are not finite, or absurdly large, pass no test below
            for basebands, power in self._channelizer.push(samples):
                floor = max(power, self._power) / _DYNAMIC_RANGE
                self._power = power
                for name, listener in self._listeners.items():
                    for middle, burst in listener.add(basebands[self._bands[name]]):
                        if floor < np.mean(np.abs(burst.samples) ** 2) < np.inf:
                            snapshots.append(self._snapshot(name, middle, burst))
        return sorted(snapshots, key=lambda snapshot: snapshot.stamp_ns)

    def _snapshot(self, station: str, middle: float, burst: Detection) -> Snapshot:
        return Snapshot(
            stamp_ns=self._start_ns + self.tuning.nanoseconds(middle),
            station=station,
            carrier_frequency=self._carriers[station],
            samples=(burst.samples / self.tuning.gain).astype(np.complex64),
            pilots=burst.pilots,
        )


def _unheard(beacon: Beacon, offset: float, tolerance: float, tuning: Tuning) -> str | None:
    reach = beacon.symbol_rate / 2 if beacon.symbol_rate else tolerance + beacon.bandwidth / 2
    receiver = f"{tuning.center_frequency / 1e6:.4f} MHz"
    if abs(offset) + reach > tuning.sample_rate / 2:
        return f"does not fit into the receiver's {receiver} ± {tuning.sample_rate / 2e3:g} kHz"
    if not beacon.symbol_rate and abs(offset) < reach + GUARD:
        return (
            f"is too near the receiver's centre, {receiver}, whose leakage looks like a carrier; "
            f"keep them {(reach + GUARD) / 1e3:.0f} kHz apart"
        )
    return None
