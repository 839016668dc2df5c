"""Holds a look against every hypothesis: which of its peaks is which path, and how likely that makes the look."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ...core.geometry import Complexes, Floats
from ...inputs.odometry import OdometryState
from . import model
from .hypotheses import Hypotheses
from .likelihood import DIRECT, REFLECTED, excess_level, line_of_sight_chance, path_chances, path_variances, peak_ratios
from .look import Look, directions_to
from .motion import CLOCK
from .site_model import SiteModel

_NEAREST = 0.1  # m from a source, within which its direction is taken to change no faster


@dataclass(frozen=True, eq=False)
class Association:
    """The first axis of every array runs over the hypotheses."""

    look: Look
    places: Complexes  # of the array, in the map frame
    facings: Floats  # rad, in the map frame
    sources: Complexes  # (n, paths) where each path seems to come from
    excess: Floats  # dB; see `excess_level`
    usual_sight: Floats  # chance of a line of sight by the site and the level alone
    sight: Floats  # the same, given the earlier looks too
    later_sight: Floats  # and given this one

    residuals: Floats  # (n, paths, peaks)
    noise: Floats  # (paths, peaks) variance of each peak, if it is that path
    spread: Floats  # (n, paths) variance of each expected direction
    gains: Floats  # (n, paths, states) its covariance with the state
    chances: Floats  # (n, paths, peaks) that the peak is that path
    direct: Floats  # chance that the direct path is among the peaks
    explained: Floats  # or that a reflection of the floor plan is
    log_ratios: Floats  # of the look's likelihood
    direct_log_ratios: Floats  # the same, were there no other path than the direct one


def associate(
    hypotheses: Hypotheses, travel: OdometryState, look: Look, site: SiteModel, *, openness: float, lasting_state: int
) -> Association:
    """The hypotheses hold for `travel`. `lasting_state` is the state with the station's lasting bearing error."""
    # Where the array was, and which paths the site lets it expect there.
    places, facings = _array_poses(hypotheses, travel, look)
    station, reference = look.transmitter, look.reference
    expected = site.expect(look.station, station.position, places)
    reflections = expected.images.shape[1]
    sources = np.full((len(hypotheses), REFLECTED + reflections), station.position)
    sources[:, REFLECTED:] += expected.images

    # A line of sight lasts for some metres.
    squared_ranges = np.abs(station.position - places) ** 2 + station.height**2
    excess = excess_level(look.level, squared_ranges, np.abs(reference.position - places) ** 2 + reference.height**2)
    usual_sight = line_of_sight_chance(expected.line_of_sight, excess, openness)
    kept = math.exp(-look.moved / model.BLOCKAGE_LENGTH) * (1 - model.SUDDEN_BLOCKAGE)
    sight = usual_sight + kept * hypotheses.sight[:, look.station]
    sight = np.minimum(np.maximum(sight, model.SUDDEN_BLOCKAGE), 1 - model.SUDDEN_BLOCKAGE)
    miss = model.MISS + model.RICH_MISS * look.richness
    before = path_chances(sight * (1 - miss), expected.shares)

    # How well each peak suits each path.
    directions, slopes = _linearize(hypotheses, look, sources, places, facings)
    lasting_error = math.hypot(look.lasting_error, model.SURVEY_ERROR / math.sqrt(squared_ranges[0] + _NEAREST))
    directions[:, DIRECT] += lasting_error * hypotheses.means[:, lasting_state]
    slopes[:, DIRECT, lasting_state] = lasting_error
    gains = slopes @ hypotheses.covariances
    spread = np.maximum((gains * slopes).sum(axis=2), 0)
    noise = path_variances(look, reflections)
    residuals = look.residuals(directions)
    terms = before[:, :, None] * peak_ratios(look, residuals, spread[:, :, None] + noise)
    by_path = terms.sum(axis=2)
    ratios = (by_path - before).sum(axis=1) + 1

    direct = by_path[:, DIRECT] / ratios
    no_direct = 1 - before[:, DIRECT]
    return Association(
        look=look,
        places=places,
        facings=facings,
        sources=sources,
        excess=excess,
        usual_sight=usual_sight,
        sight=sight,
        later_sight=direct + (1 - direct) * sight * miss / no_direct,
        residuals=residuals,
        noise=noise,
        spread=spread,
        gains=gains,
        chances=terms / ratios[:, None, None],
        direct=direct,
        explained=direct + by_path[:, REFLECTED:].sum(axis=1) / ratios if reflections else direct,
        log_ratios=np.log(ratios),
        direct_log_ratios=np.log(by_path[:, DIRECT] + no_direct),
    )


def _array_poses(hypotheses: Hypotheses, travel: OdometryState, look: Look) -> tuple[Complexes, Floats]:
    """Each hypothesis's array in the map frame, at the time when the look was truly captured."""
    clock_offsets = hypotheses.means[:, CLOCK]
    rotations = hypotheses.means[:, 2] - travel.yaw  # from the odometry's frame to the map's
    offsets = look.place - complex(travel.x, travel.y) - look.velocity * clock_offsets
    places = hypotheses.places + offsets * np.exp(1j * rotations)
    return places, rotations + (look.facing - look.turn_rate * clock_offsets)


def _linearize(
    hypotheses: Hypotheses, look: Look, sources: Complexes, places: Complexes, facings: Floats
) -> tuple[Floats, Floats]:
    """The (n, paths) directions of the sources, and their (n, paths, states) derivatives."""
    height = look.transmitter.height
    into_array = np.exp(-1j * facings)[:, None]
    sights = (sources - places[:, None]) * into_array
    directions = directions_to(sights, height, look.is_line)

    # A small change of a sight turns the direction by the real part of its product with the gradient.
    conjugates = sights.conj()
    squared_ranges = (sights * conjugates).real
    if look.is_line:
        squared_ranges += height**2 + _NEAREST**2
        gradients = 1 / np.sqrt(squared_ranges) - directions / squared_ranges * conjugates
    else:
        squared_ranges += _NEAREST**2 * (1 + height**2)
        gradients = -1j * conjugates / squared_ranges
    by_place = gradients * into_array
    by_facing = (gradients * sights).imag
    velocity = look.velocity * cmath.rect(1, -look.facing)  # in the array frame

    slopes = np.zeros((*sources.shape, hypotheses.means.shape[1]))
    slopes[..., 0] = -by_place.real
    slopes[..., 1] = by_place.imag
    slopes[..., 2] = (by_place * (sources - hypotheses.places[:, None])).imag
    slopes[..., CLOCK] = (gradients * velocity).real - look.turn_rate * by_facing
    return directions, slopes
