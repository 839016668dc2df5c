"""Where the robot may be before the looks are heard: in an area, on free floor, and perhaps with a known heading."""

import math

import numpy as np

from ...core.geometry import Complexes, Floats, wrap
from ..base import Area
from .likelihood import normal_density
from .site_model import SiteModel

_LEAST_SIDE = 1.0  # m; an area that is a point or a line has no density
_LEAST_HEADING_ERROR = 1e-3  # rad; nor has an exact heading
_IN_OBSTACLE = 3.0  # nats against a start deep in an obstacle, which may since have moved
_RIGHTLY_GIVEN = 0.95  # chance that a given area or heading is right
_FREE_HEADINGS = 0.1  # share of the samples whose heading is drawn from the prior; the others aim at a peak
_KNOWN_HEADINGS = 0.7  # that share, when a heading is given
_FAR_LESS_LIKELY = 2.0  # nats; two standard deviations of a given heading
_FLOOR_SAMPLES = 32  # along each side, to find how much of an area is free


class Prior:
    """A density over the pose now. It is stated for an earlier pose, from which the odometry has led here."""

    def __init__(
        self,
        area: Area,
        site: SiteModel,
        step: Floats,
        likely_area: Area | None = None,
        heading: tuple[float, float] | None = None,
    ) -> None:
        """`step` leads from the earlier pose to now. `heading` is that pose's yaw and its standard deviation."""
        self._site = site
        self._step = complex(step[0], step[1])
        self._turn = float(step[2])
        self._areas = [(_widened(area), 1.0)]
        if likely_area is not None:
            self._areas = [(_widened(area), 1 - _RIGHTLY_GIVEN), (_widened(likely_area), _RIGHTLY_GIVEN)]
        self._free_shares = [self._free_share(each) for each, _ in self._areas]
        self._heading = None if heading is None else (heading[0], max(heading[1], _LEAST_HEADING_ERROR))
        self.own_headings = _FREE_HEADINGS if heading is None else _KNOWN_HEADINGS  # share of the samples

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Complexes, Floats, Floats]:
        """Places evenly from the areas, headings, and the log density of the places."""
        reach = abs(self._step)
        boxes = np.array([area for area, _ in self._areas]) + np.array([-reach, reach, -reach, reach])
        west, east, south, north = boxes[np.arange(count) % len(boxes)].T
        places = rng.uniform(west, east) + 1j * rng.uniform(south, north)
        density = np.mean([_uniform(box, places) for box in boxes], axis=0)
        yaws = rng.uniform(-np.pi, np.pi, count)
        if self._heading is not None:
            known = rng.random(count) < _RIGHTLY_GIVEN
            yaws[known] = rng.normal(self._heading[0] + self._turn, self._heading[1], np.count_nonzero(known))
        return places, yaws, np.log(density)

    def log_density(self, places: Complexes, yaws: Floats) -> Floats:
        """Per m² and rad."""
        earlier = places - self._step * np.exp(1j * (yaws - self._turn))
        return self.log_place_density(earlier) + self.log_heading_density(yaws)

    def log_place_density(self, earlier: Complexes) -> Floats:
        parts = zip(self._areas, self._free_shares, strict=True)
        density = sum(chance / free * _uniform(area, earlier) for (area, chance), free in parts)
        return np.log(density + 1e-12) - _IN_OBSTACLE * self._site.obstruction(earlier)

    def log_heading_density(self, yaws: Floats) -> Floats:
        if self._heading is None:
            return np.full(len(yaws), -math.log(2 * np.pi))
        yaw, stddev = self._heading
        known = normal_density(wrap(yaws - self._turn - yaw), np.square(stddev))
        return np.log(_RIGHTLY_GIVEN * known + (1 - _RIGHTLY_GIVEN) / (2 * np.pi))

    def likely_headings(self, tried: Floats, present: Floats) -> Floats:
        """Keeps a heading that is known better than a try would move it."""
        loss = self.log_heading_density(present) - self.log_heading_density(tried)
        return np.where(loss > _FAR_LESS_LIKELY, present, tried)

    def gaussians(self, earlier: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """The prior within each Gaussian around the (n, 3) earlier poses: its mean, covariance and log mass."""
        volumes = np.sqrt(np.linalg.det(2 * np.pi * covariances))
        log_masses = self.log_place_density(earlier[:, 0] + 1j * earlier[:, 1]) + np.log(volumes)
        anywhere = 1 / (2 * np.pi)  # the density of a heading
        if self._heading is None:
            return earlier, covariances, log_masses + math.log(anywhere)

        # Where the given heading is likelier right than wrong, it is a measurement for a Kalman update.
        yaw, stddev = self._heading
        offsets = wrap(yaw - earlier[:, 2])
        variances = covariances[:, 2, 2] + stddev**2
        known = _RIGHTLY_GIVEN * normal_density(offsets, variances)
        anywhere *= 1 - _RIGHTLY_GIVEN
        gains = covariances[:, 2] * ((known > anywhere) / variances)[:, None]
        means = earlier + gains * offsets[:, None]
        narrowed = covariances - gains[:, :, None] * covariances[:, None, 2]
        return means, narrowed, log_masses + np.log(known + anywhere)

    def _free_share(self, area: Area) -> float:
        west, east, south, north = area
        places = np.add.outer(np.linspace(west, east, _FLOOR_SAMPLES), 1j * np.linspace(south, north, _FLOOR_SAMPLES))
        return float(np.exp(-_IN_OBSTACLE * self._site.obstruction(places)).mean())


def _widened(area: Area) -> Area:
    west, east, south, north = area
    return west - _LEAST_SIDE / 2, east + _LEAST_SIDE / 2, south - _LEAST_SIDE / 2, north + _LEAST_SIDE / 2


def _uniform(area: Area, places: Complexes) -> Floats:
    west, east, south, north = area
    inside = (places.real >= west) & (places.real <= east) & (places.imag >= south) & (places.imag <= north)
    return inside / ((east - west) * (north - south))
