"""A source and the burst extraction together, with a record of what goes wrong. The node and `convert` run this."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ..config.sdr import DriverConfig
from ..core.messages import Snapshot
from ..core.status import Status
from ..errors import ConfigError, InputError
from ..radio.array import AntennaArray
from .extractor import Extractor
from .heimdall import HeimdallSource
from .recording import Paced, SigmfSource
from .source import Block, Clock, Source

_MEMORY = 5.0  # s for which a warning outlasts its cause, and a station may stay silent


def open_source(config: DriverConfig, clock: Clock, simulated_time: bool = False) -> Source:
    settings = config.sdr
    channels = len(AntennaArray.from_settings(config.array))
    if settings.source == "heimdall":
        return HeimdallSource(settings.address, channels, clock)
    if settings.source == "zeromq":
        from .zeromq import ZeroMqSource  # only this source needs pyzmq

        return ZeroMqSource(settings, channels, clock)
    if not settings.address:
        raise ConfigError("sdr.address is missing: give the path of the SigMF recording")
    recording = SigmfSource(Path(settings.address).expanduser(), settings, channels, clock())
    return Paced(recording, clock, shared=simulated_time and recording.dated)


class Driver:
    """One thread calls `step`. Another may ask for `status`."""

    def __init__(self, config: DriverConfig, source: Source, timer: Callable[[], float] = time.monotonic) -> None:
        self._extractor = Extractor(config)
        self._source = source
        self._timer = timer
        self._last_block = timer()
        self._last_heard = dict.fromkeys(config.stations, timer())
        self._faults: dict[str, tuple[float, str]] = {}  # time and text of the latest, by the phrase before its colon
        self._silence_hint: str | None = None
        self._held_back: list[Snapshot] | None = None  # while their stamps are in doubt
        self.counts = Counter({"blocks": 0, "gaps": 0, **{f"snapshots of {name}": 0 for name in config.stations}})
        self.ended = False

    def step(self) -> list[Snapshot]:
        """Waits for the source's next block, and returns the snapshots that it completes."""
        try:
            block = self._source.read()
        except InputError as error:
            self._note(str(error))
            return self._counted(self._finish())
        except EOFError:
            self.ended = True
            return self._counted(self._finish())
        if block is None:
            return []
        self._last_block = self._timer()
        self._silence_hint = block.silence_hint
        if self.counts["blocks"] and not block.follows:
            self.counts["gaps"] += 1
        self.counts["blocks"] += 1
        snapshots = self._extract(block)
        for warning in (*block.warnings, *self._extractor.warnings):
            self._note(warning)
        return self._counted(snapshots)

    def status(self) -> Status:
        """As the localizer's, where `localized` stands for samples coming in."""
        now = self._timer()
        counts = dict(self.counts)
        warnings = [text for seen, text in list(self._faults.values()) if now - seen < _MEMORY]
        is_receiving = not self.ended and now - self._last_block <= _MEMORY
        if self.ended:
            summary = "no samples: the recording has ended"
        elif not is_receiving:
            summary = "no samples: none that can be used are coming in"
        else:
            summary = "receiving" if counts["blocks"] else "waiting for samples"
        silent = [name for name, seen in self._last_heard.items() if self._last_block - seen > _MEMORY]
        if is_receiving and silent:
            advice = "if it is in range, check its frequency, bandwidth or pilots, and sdr.frequency_tolerance"
            warnings.append(f"station silent: {', '.join(silent)}; {self._silence_hint or advice}")
        return Status(localized=is_receiving, summary=summary, warnings=tuple(warnings), counts=counts)

    def _extract(self, block: Block) -> list[Snapshot]:
        before_gap = [] if block.follows else self._finish()
        snapshots = [*(self._held_back or ()), *self._extractor.add(block)]
        self._held_back = snapshots if block.stamp_in_doubt else None
        return before_gap if block.stamp_in_doubt else before_gap + snapshots

    def _finish(self) -> list[Snapshot]:
        """The snapshots up to a gap. Stamps that are still in doubt can no longer be confirmed."""
        snapshots = self._extractor.finish()
        if self._held_back is not None:
            self._held_back = None
            return []
        return snapshots

    def _note(self, text: str) -> None:
        self._faults[text.partition(":")[0]] = (self._timer(), text)

    def _counted(self, snapshots: list[Snapshot]) -> list[Snapshot]:
        for snapshot in snapshots:
            self._last_heard[snapshot.station] = self._timer()
            self.counts[f"snapshots of {snapshot.station}"] += 1
        return snapshots
