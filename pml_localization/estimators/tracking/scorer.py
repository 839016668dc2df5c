"""Scores thousands of poses at once, by the tabulated likelihood of some scans.

A pose here is the base's at the time of the last scan. The odometry's drift over the scans blurs the tables.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.geometry import Complexes, Floats, Indices
from ...inputs.odometry import OdometryState
from . import likelihood, model
from .likelihood import Peaks
from .motion import WHEEL_ERRORS, diagonals
from .scan import Looks, Scan, directions_to
from .site_model import PlannedSite, SiteModel
from .tables import tabulate

_MOST_LOOKS = 36  # that stand for all
_DIRECTIONS = 384  # of the tables; a degree apart
_ELEVATIONS = 24  # of the tables; evenly spaced in their sines
_NEARLY_ONE = 0.99998  # keeps the end of a range within a table's last cell
_BLUR = 0.012  # rad; about half the spacing of the samples, as a station sees it
_BOX = 1.6  # a proposal stands for the poses within this many of the looks' errors
_LINEAR = 0.1  # rad, and share of the range, within which directions change in proportion to the pose
_STANDING = 0.05  # m that a look stands for when the robot has not moved
_LONGEST_STEP = 0.4  # m that it stands for at most


class Scorer:
    """Arrays are (looks, 1), to broadcast against poses. They are of single precision, which is twice as fast."""

    def __init__(self, scans: Sequence[Scan], site: SiteModel, usual_range: float, rng: np.random.Generator) -> None:
        chosen = _representatives(scans, rng)
        sizes = [len(scan.looks) for scan in chosen]
        looks = Looks.joined([scan.looks for scan in chosen])
        self.looks = looks
        self._ends = np.cumsum(sizes)  # of each scan's looks
        self._site = site
        self._log_usual_range = math.log(usual_range)
        self._weights = _weights(scans, looks, usual_range)
        owners = np.repeat(np.arange(len(chosen)), sizes)
        in_one_scan = owners[:, None] == owners
        self._centring = (np.eye(len(looks)) - in_one_scan / in_one_scan.sum(axis=1)).astype(np.float32)
        self._has_company = in_one_scan.sum(axis=1, keepdims=True) > 1

        now = scans[-1].odometry
        self.positions = looks.positions[:, None]
        self.heights = looks.heights[:, None].astype(np.float32)
        self.offsets = (looks.places[:, None] - complex(now.x, now.y)) * np.exp(-1j * now.yaw)  # in the base frame
        self.facings = looks.facings[:, None] - now.yaw
        self._levels = looks.levels[:, None].astype(np.float32)
        self._unblocked = likelihood.unblocked_shares(looks).astype(np.float32)
        self._richness = looks.richness[:, None].astype(np.float32)

        middle = scans[len(scans) // 2].odometry
        drifts = np.repeat([_drift_variance(middle, scan.odometry, usual_range) for scan in chosen], sizes)
        self._half_span = 1.0 if looks.is_line else np.pi
        self.directions = ((np.arange(_DIRECTIONS) + 0.5) * 2 / _DIRECTIONS - 1) * self._half_span
        self._elevations = _ELEVATIONS if looks.has_elevations else 1
        peaks = Peaks.of(looks)
        sines = (np.arange(self._elevations) + 0.5) / self._elevations
        self._tables = tabulate(peaks, self.directions, sines, _BLUR**2 + drifts, isinstance(site, PlannedSite))
        self.by_direction = self._tables.by_direction
        self._error = math.sqrt(_BLUR**2 + float(np.median(peaks.variances[..., 0])))

    def whole_scans(self, count: int) -> int:
        """The least number of looks from `count` on that ends a scan, or all of them."""
        return int(self._ends[min(int(np.searchsorted(self._ends, count)), len(self._ends) - 1)])

    def score(self, places: Complexes, yaws: Floats, rows: slice = slice(None)) -> Floats:
        """(poses,) weighted sum of the log likelihood ratios of these looks, which are of whole scans."""
        arrays, to_stations, into_array = self._geometry(places, yaws, rows)
        heights = self.heights[rows]
        squared_distances = to_stations.real**2 + to_stations.imag**2
        looks = np.arange(len(self.looks))[rows, None]
        columns = self._columns(to_stations, heights)
        elevation_rows = looks * self._elevations + self._elevation_rows(squared_distances, heights)
        index = elevation_rows * _DIRECTIONS + columns

        expected = self._site.expect(self.looks.stations[rows, None], arrays)
        log_ranges = likelihood.log_ranges(squared_distances, heights) - self._log_usual_range
        excess = likelihood.excess_levels(self._levels[rows], self._centring[rows, rows] @ log_ranges)
        los_chances = self._unblocked[rows] * likelihood.line_of_sight_chances(
            log_ranges * self._has_company[rows], expected.shadows, self._richness[rows]
        )
        diffracted = model.DIFFRACTED_CHANCE * (1 - los_chances)
        ratios = 1 + los_chances * (self._tables.direct.take(index) - 1)
        ratios += diffracted * (self._tables.diffracted.take(index) - 1)
        log_ratios = np.log(ratios) + likelihood.level_log_ratios(excess)

        if (by_peak := self._tables.by_peak) is not None:
            first_columns = looks * _DIRECTIONS
            own = (los_chances / ratios)[..., None] * by_peak.direct.take(first_columns + columns, axis=0)
            own += (diffracted / ratios)[..., None] * by_peak.diffracted.take(first_columns + columns, axis=0)
            own *= by_peak.elevation.take(elevation_rows, axis=0)
            images = to_stations[..., None] + expected.images * into_array[..., None]
            image_columns = first_columns[..., None] + self._columns(images, heights[..., None])
            echo_ratios = 1 + (expected.shares[:, :, None] @ by_peak.reflected.take(image_columns, axis=0))[:, :, 0]
            log_ratios += np.log(likelihood.plan_ratios(echo_ratios, own))
            log_ratios -= model.OBSTACLE_COST * self._site.obstruction(arrays)
        return self._weights[rows] @ log_ratios

    def ceiling(self) -> float:
        """About the score of a pose from which every look's likeliest peak is the direct path, at even odds."""
        best = self._tables.direct.max(axis=(1, 2))
        return float(self._weights @ np.log1p(np.minimum(best, self.by_direction.max(axis=1)) / 2))

    def direct_ratios(self, places: Complexes, yaws: Floats, count: int) -> Floats:
        """(count, poses) likelihood ratios of the first looks' directions, given a line of sight."""
        _, to_stations, _ = self._geometry(places, yaws, slice(count))
        columns = self._columns(to_stations, self.heights[:count])
        return self.by_direction.take(columns + np.arange(count)[:, None] * _DIRECTIONS)

    def box(self, places: Complexes) -> Floats:
        """(poses, 3) standard deviations of the poses that the looks hardly tell from each."""
        distances = np.hypot(np.abs(self.positions - places), self.heights) + 1
        reach = _BOX * self._error / np.mean(1 / distances, axis=0)
        return np.column_stack([reach, reach, np.full(len(places), _BOX * self._error)])

    def information(self, poses: Floats) -> Floats:
        """(poses, 3, 3) inverse covariances of the poses that the looks hardly tell from each.

        Unlike a box, these reach far where the bearings say little, as along the line to a single station.
        """
        places = poses[:, 0] + 1j * poses[:, 1]
        levers = self.offsets * np.exp(1j * poses[:, 2])
        to_stations = self.positions - places - levers
        distances = np.hypot(np.abs(to_stations), self.heights) + 1
        by_place = -1j * np.exp(1j * np.angle(to_stations)) / distances
        by_yaw = (by_place * levers.conj()).imag - 1
        jacobians = np.stack([by_place.real.T, by_place.imag.T, by_yaw.T], axis=2) / (_BOX * self._error)
        information = jacobians.transpose(0, 2, 1) @ jacobians / len(self.looks)
        nearness = np.mean(1 / distances, axis=0)
        diagonals(information)[:] += (np.column_stack([nearness, nearness, np.ones(len(poses))]) / _LINEAR) ** 2
        return information

    def _geometry(self, places: Complexes, yaws: Floats, rows: slice) -> tuple[Complexes, Complexes, Complexes]:
        """The arrays in the map frame, the stations in the arrays' frames, and the rotations into those."""
        headings = _turns(yaws)
        arrays = places + self.offsets[rows].astype(np.complex64) * headings
        into_array = _turns(-self.facings[rows]) * headings.conj()
        return arrays, (self.positions[rows] - arrays).astype(np.complex64) * into_array, into_array

    def _columns(self, to_stations: Complexes, heights: Floats) -> Indices:
        directions = directions_to(to_stations, heights, self.looks.is_line)
        return ((directions + self._half_span) * (_NEARLY_ONE * _DIRECTIONS / (2 * self._half_span))).astype(np.intp)

    def _elevation_rows(self, squared_distances: Floats, heights: Floats) -> Indices | int:
        if self._elevations == 1:
            return 0
        sines = np.abs(heights) / np.sqrt(squared_distances + (heights**2 + 1e-6))
        return (sines * (_NEARLY_ONE * self._elevations)).astype(np.intp)


def _turns(angles: Floats) -> Complexes:
    """exp(i angles) in single precision, whose sines are ten times as fast."""
    angles = angles.astype(np.float32)
    turns = np.empty(angles.shape, np.complex64)
    turns.real = np.cos(angles)
    turns.imag = np.sin(angles)
    return turns


def _drift_variance(middle: OdometryState, odometry: OdometryState, usual_range: float) -> float:
    """Of a direction, from the steady errors of ordinary wheels between the middle of the scans and this one."""
    driven = odometry.distance - middle.distance  # at 1 m/s, also the time
    by_turning = WHEEL_ERRORS.turn_scale * (odometry.yaw - middle.yaw)
    by_driving = (WHEEL_ERRORS.scale / usual_range + WHEEL_ERRORS.drift / 2) * driven
    return by_turning**2 + by_driving**2


def _representatives(scans: Sequence[Scan], rng: np.random.Generator) -> list[Scan]:
    """Some of the scans, spread evenly along the path, in no order."""
    sizes = [len(scan.looks) for scan in scans]
    moved = np.concatenate([scan.looks.moved for scan in scans])
    distances = np.cumsum(np.minimum(moved, _LONGEST_STEP) + _STANDING)[np.cumsum(sizes) - 1]
    count = max(round(_MOST_LOOKS * len(scans) / sum(sizes)), 1)
    marks = (np.arange(count) + rng.random()) / count * distances[-1]
    picked = np.unique(np.minimum(np.searchsorted(distances, marks), len(scans) - 1))
    return [scans[index] for index in rng.permutation(picked)]


def _weights(scans: Sequence[Scan], chosen: Looks, usual_range: float) -> Floats:
    """Each station's chosen looks share the weight that all its looks have for a tracker."""
    stations = np.concatenate([scan.looks.stations for scan in scans])
    lasting = np.concatenate([likelihood.lasting_weights(scan.looks, usual_range) for scan in scans])
    lasting[np.unique(stations, return_index=True)[1]] = model.RECENT_WEIGHT
    shares = np.bincount(stations, lasting)[chosen.stations] / np.bincount(chosen.stations)[chosen.stations]
    return np.minimum(shares, model.RECENT_WEIGHT).astype(np.float32)
