"""Holds a floor plan against the stations and against the published poses, and sets it aside while it does not fit."""

import numpy as np

from .site_model import PlannedSite

_MEMORY = 20.0  # m driven
_MISMATCH = 0.35  # share of that distance in obstacles or off the plan; a stale plan stays below it
_RECOVERED = 0.1  # share below which the plan is used again; the gap keeps it from flickering


class PlanCheck:
    def __init__(self, site: PlannedSite) -> None:
        self.site = site
        self._stations = len(site.shadows)
        self._obstructed = 0.0
        self._is_off_floor = False
        self._distance: float | None = None

    @property
    def mismatch(self) -> str | None:
        if 2 * self.site.stray_stations >= self._stations:
            return f"{self.site.stray_stations} of {self._stations} stations are far from its free floor"
        return "the robot keeps driving through its obstacles, or outside it" if self._is_off_floor else None

    def add(self, place: complex, distance: float) -> None:
        """A published position, and the odometry's distance there."""
        driven = 0.0 if self._distance is None else min(abs(distance - self._distance), 1.0)
        self._distance = distance
        obstruction = float(self.site.obstruction(np.array(place)))
        self._obstructed += (obstruction - self._obstructed) * driven / _MEMORY
        self._is_off_floor = self._obstructed > (_RECOVERED if self._is_off_floor else _MISMATCH)
