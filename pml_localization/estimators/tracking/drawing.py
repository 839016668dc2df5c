"""Turns the best hypothesis's association into things to draw."""

import numpy as np

from ...core.geometry import Floats
from ...core.status import Bearings
from ...radio.array import angle_from_axis
from .site_model import SiteModel
from .tracker import Followed

_USED = 0.3  # chance of an association from which it is drawn
_STEP = 0.1  # m between the points at which a reflection's path is tested for a wall


def bearings_of(followed: Followed, station: int, site: SiteModel, array_height: float) -> Bearings:
    looks = followed.looks
    prediction = followed.prediction
    best = followed.best
    look = looks.stations.tolist().index(station)
    place = complex(prediction.places[look, best])
    facing = float(prediction.facings[look, best])
    height = float(looks.heights[look])
    is_peak = looks.arrivals.powers[look] > 0
    chances = followed.association.direct[look, best, is_peak]
    direct = int(chances.argmax())

    azimuths = looks.arrivals.directions[look, is_peak]
    if looks.is_line:  # every peak is drawn on the station's side
        to_station = (looks.positions[look] - place) * np.exp(-1j * facing)
        elevation = np.arctan2(height, abs(to_station) + 1e-6)
        azimuths = np.copysign(angle_from_axis(azimuths, elevation), to_station.imag)

    images = prediction.images[look, best][followed.reflections[look, best] > _USED]
    walls = [_first_wall(place, complex(image), site) for image in images]
    reflections = [[x, y, array_height + share * height] for x, y, share in walls]
    return Bearings(
        origin=np.array([place.real, place.imag, array_height]),
        azimuths=facing + azimuths,
        direct=direct if chances[direct] > _USED else None,
        reflections=np.array(reflections).reshape(-1, 3),
    )


def _first_wall(place: complex, image: complex, site: SiteModel) -> Floats:
    """x and y of the first obstacle on the way to the image, and the share of that way at which it stands."""
    shares = np.linspace(0, 1, int(abs(image - place) / _STEP) + 2)
    points = place + shares * (image - place)
    obstructions = site.obstruction(points)
    first = int((obstructions > obstructions[0]).argmax()) or len(points) // 2
    return np.array([points[first].real, points[first].imag, shares[first]])
