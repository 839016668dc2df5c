"""What each hypothesis expects of a scan: which paths, from which directions, and with what chances."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.geometry import Complexes, Floats
from ...inputs.odometry import OdometryState
from . import likelihood, model
from .hypotheses import Hypotheses
from .likelihood import Peaks
from .motion import CLOCK, STATES
from .scan import Scan, directions_to
from .site_model import SiteModel

_NEAREST = 0.1  # m from a source, within which its direction is taken to change no faster


class Linearized(NamedTuple):
    values: Floats  # (looks, n, ...)
    jacobians: Floats  # (looks, n, ..., states) their derivatives


@dataclass(frozen=True, eq=False)
class Prediction:
    """Before the scan moves the hypotheses. The first two axes run over the looks and the hypotheses."""

    peaks: Peaks
    usual_range: float  # m
    places: Complexes  # of the array, in the map frame
    facings: Floats  # rad, in the map frame
    log_ranges: Floats  # to the station, relative to the usual range
    directions: Linearized  # of the station
    cosines: Linearized  # of its elevation
    los_priors: Floats  # chance of a line of sight by the range and the floor plan
    images: Complexes  # (looks, n, reflections) where each of the floor plan's reflections seems to come from
    image_directions: Linearized
    image_shares: Floats  # of the echoes' power
    log_ratios: Floats  # of the likelihood of the level, less the cost of standing in an obstacle


def predict_scan(
    hypotheses: Hypotheses, odometry: OdometryState, scan: Scan, site: SiteModel, usual_range: float
) -> Prediction:
    """The hypotheses hold for `odometry`."""
    looks = scan.looks
    positions = looks.positions[:, None]
    heights = looks.heights[:, None]

    # Where the array was, and which paths the site lets it expect there. The station is the first source.
    places, facings = _array_poses(hypotheses, odometry, scan)
    expected = site.expect(looks.stations[:, None], places)
    sources = positions[..., None] + np.concatenate([np.zeros((*places.shape, 1)), expected.images], axis=2)
    directions, jacobians = _linearize(hypotheses, scan, sources, places, facings)

    # The range decides the level and the chance of a line of sight.
    log_ranges = likelihood.log_ranges(np.abs(positions - places) ** 2, heights) - np.log(usual_range)
    excess = likelihood.excess_levels(looks.levels[:, None], log_ranges - log_ranges.sum(axis=0) / len(looks))
    los_priors = likelihood.line_of_sight_chances(
        log_ranges * (len(looks) > 1), expected.shadows, looks.richness[:, None]
    )
    return Prediction(
        peaks=Peaks.of(looks),
        usual_range=usual_range,
        places=places,
        facings=facings,
        log_ranges=log_ranges,
        directions=Linearized(values=directions[:, :, 0], jacobians=jacobians[:, :, 0]),
        cosines=_elevation_cosines(positions - places, heights),
        los_priors=los_priors,
        images=sources[:, :, 1:],
        image_directions=Linearized(values=directions[:, :, 1:], jacobians=jacobians[:, :, 1:]),
        image_shares=expected.shares,
        log_ratios=likelihood.level_log_ratios(excess) - model.OBSTACLE_COST * site.obstruction(places),
    )


def _elevation_cosines(to_stations: Complexes, heights: Floats) -> Linearized:
    distances = np.abs(to_stations) + 1e-3
    ranges = np.hypot(distances, heights)
    by_place = to_stations * (-(heights**2) / (distances * ranges**3))
    jacobians = np.zeros((*distances.shape, STATES))
    jacobians[..., 0] = by_place.real
    jacobians[..., 1] = by_place.imag
    return Linearized(values=distances / ranges, jacobians=jacobians)


def _array_poses(hypotheses: Hypotheses, odometry: OdometryState, scan: Scan) -> tuple[Complexes, Floats]:
    """Each hypothesis's array in the map frame, at the times when the looks were truly captured."""
    clock_offsets = hypotheses.means[:, CLOCK]
    rotations = hypotheses.means[:, 2] - odometry.yaw  # from the odometry's frame to the map's
    offsets = scan.looks.places[:, None] - (complex(odometry.x, odometry.y) + scan.velocity * clock_offsets)
    places = hypotheses.places + offsets * np.exp(1j * rotations)
    return places, scan.looks.facings[:, None] + (rotations - scan.turn_rate * clock_offsets)


def _linearize(
    hypotheses: Hypotheses, scan: Scan, sources: Complexes, places: Complexes, facings: Floats
) -> tuple[Floats, Floats]:
    """The directions of the sources, and their derivatives by the state."""
    looks = scan.looks
    heights = looks.heights[:, None, None]
    into_array = np.exp(-1j * facings)[:, :, None]
    to_sources = (sources - places[:, :, None]) * into_array
    directions = directions_to(to_sources, heights, looks.is_line)

    # A small change of a source's offset turns its direction by the real part of its product with the gradient.
    conjugates = to_sources.conj()
    squared_ranges = (to_sources * conjugates).real
    if looks.is_line:
        squared_ranges += heights**2 + _NEAREST**2
        gradients = 1 / np.sqrt(squared_ranges) - directions / squared_ranges * conjugates
    else:
        squared_ranges += _NEAREST**2 * (1 + heights**2)
        gradients = -1j * conjugates / squared_ranges
    by_place = gradients * into_array
    by_facing = (gradients * to_sources).imag
    velocities = scan.velocity * np.exp(-1j * looks.facings)[:, None, None]  # in the array frame

    jacobians = np.zeros((*sources.shape, STATES))
    jacobians[..., 0] = -by_place.real
    jacobians[..., 1] = by_place.imag
    jacobians[..., 2] = (by_place * (sources - hypotheses.places[:, None])).imag
    jacobians[..., CLOCK] = (gradients * velocities).real - scan.turn_rate * by_facing
    return directions, jacobians
