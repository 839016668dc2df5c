"""Measures each station's angles of arrival from its bursts, pooled over some metres of the route.

In one burst, an echo within the beam bends the bearing. Over some metres its phase drifts against the direct path's, so
in the bursts' covariance the two are separate sources, and Capon's beamformer can null the echo. The array turns and
moves meanwhile, so pooling takes a trajectory that is nearly right.

A bearing's bend is the angle by which unresolved echoes have shifted its peak, in beamwidths.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from ..core.geometry import Complexes, Floats, Indices, wrap
from ..radio.array import AntennaArray
from .doppler import strongest_paths
from .drive import Drive
from .trajectory import Trajectory

_SPACING = 2.0  # m of progress between two bearings of a station
_WINDOW = 2.2  # m of progress, as a standard deviation; an echo from nearly the same direction drifts slowly
_WINDOW_END = 3.0  # standard deviations
_LOADING = 0.1  # share of an element's power; without it, Capon's beamformer nulls a path that coupling distorts
_PEAKS = 3  # of each spectrum; the direct path is seldom weaker than that
_GRID_STEP = 0.17  # beamwidths between the spectrum's directions
_MOST_DIRECTIONS = 1500  # bounds the time for a large array
_MOST_ELEVATIONS = 12  # likewise
_ELEVATION_COSINES = (0.2, 1.05)  # from nearly overhead to just past level, since errors go both ways
_LEAST_SHARE = 1e-3  # of the power, for a spectrum with fewer peaks
_MOST_SHARE = 0.97  # even a pure plane wave has the array's errors
_USUAL_BEND = 0.12  # beamwidths, where it is not measured; this gives the errors that such bearings had when ray-traced
_LEAST_BEND = 0.02  # beamwidths that are added to a measured one, for the array's own errors
_MOST_BEND = 0.5  # beamwidths; a larger one says no more
_BEND_SMOOTHING = 1.6  # bearings, as a standard deviation; about as much as the Doppler filter smooths
_JUMP = 0.5  # beamwidths from one bearing to the next, beyond which a peak belongs to another path


@dataclass(frozen=True, eq=False)
class Bearings:
    """In order of their stations, and then of time. A direction is an azimuth, or for a line a direction cosine."""

    array: AntennaArray
    beamwidth: float
    centres: Indices  # (bearings,) the row of the drive around which each was pooled
    stations: Indices  # (bearings,)
    windows: sparse.csr_matrix  # (bearings, bursts) weights, which sum to 1 for each bearing
    expected: Floats  # (bursts,) the directions under which they were pooled
    offsets: Floats  # (bearings, peaks) of the spectrum's peaks from the expected direction, the strongest first
    shares: Floats  # (bearings, peaks) of the power
    bends: Floats  # (bearings,) beamwidths by which echoes within the beam bend the peaks around there

    @classmethod
    def of(cls, drive: Drive, trajectory: Trajectory, progress: Floats, by_doppler: bool = False) -> "Bearings":
        """`drive` has a calibrated array, and `trajectory` is in the map frame. `progress` spaces the bearings.

        `by_doppler` moves one peak of each bearing to the direction of the strongest path alone, which takes longer.
        """
        bursts = drive.measurements(trajectory)
        array = bursts.array
        centres, windows = _windows(drive, progress)

        # Take each burst's direct path out, and put in that of the window's centre, as a level array would hear it.
        level = AntennaArray(array.positions * [1, 1, 0])
        wavelength = float(np.median(bursts.wavelengths))
        steering = level.steering(wavelength, bursts.azimuths[centres], bursts.elevations[centres]).T
        expected = array.direction_of(bursts.azimuths, bursts.elevations)
        stations = drive.stations[centres]

        def peaks(aligned: Complexes) -> tuple[Floats, Floats]:
            directions, shares = _capon_peaks(_pooled(aligned, steering, windows), level, wavelength)
            return wrap(directions - expected[centres, None]), shares

        offsets, shares = peaks(bursts.aligned())
        bends = np.full(len(centres), _USUAL_BEND)
        if by_doppler:
            strongest, is_filtered = strongest_paths(bursts, drive.stations, progress)
            unbent, measured = _unbent(offsets, peaks(strongest)[0][:, 0], stations, bursts.beamwidth)
            offsets = np.where(is_filtered[centres, None], unbent, offsets)
            bends = np.where(is_filtered[centres], measured, bends)
        return cls(
            array=array,
            beamwidth=bursts.beamwidth,
            centres=centres,
            stations=stations,
            windows=windows,
            expected=expected,
            offsets=offsets,
            shares=shares.clip(_LEAST_SHARE, _MOST_SHARE),
            bends=bends,
        )

    def residuals(self, directions: Floats) -> Floats:
        """(bearings, peaks) were these the (bursts,) directions of the stations."""
        changes = self.windows @ wrap(directions - self.expected)
        return np.asarray(wrap(self.offsets - changes[:, None]))


def _windows(drive: Drive, progress: Floats) -> tuple[Indices, sparse.csr_matrix]:
    cells = (progress // _SPACING).astype(int)
    centres = np.unique(drive.stations * (cells.max() + 1) + cells, return_index=True)[1]
    distances = (progress - progress[centres, None]) / _WINDOW
    is_inside = (drive.stations == drive.stations[centres, None]) & (np.abs(distances) < _WINDOW_END)
    bearings, rows = np.nonzero(is_inside)
    weights = drive.weights(progress)[rows].clip(1e-9) * np.exp(-(distances[bearings, rows] ** 2) / 2)
    weights /= np.bincount(bearings, weights)[bearings]
    return centres, sparse.csr_matrix((weights, (bearings, rows)), shape=is_inside.shape)


def _unbent(offsets: Floats, filtered: Floats, stations: Indices, beamwidth: float) -> tuple[Floats, Floats]:
    """The (bearings, peaks) offsets with one peak of each corrected, and the (bearings,) bends.

    `filtered` are the strongest path's offsets. The Doppler filter has smoothed them along the route, which would
    confirm the shape of any expected directions. So their quick changes are taken from the nearest peak.
    """
    rows = np.arange(len(offsets))
    differences = wrap(offsets - filtered[:, None])
    nearest = np.abs(differences).argmin(axis=1)
    difference = differences[rows, nearest]
    is_same_path = np.abs(difference) < beamwidth
    # A jump to another path is no change of direction.
    changes = wrap(np.diff(filtered + difference, prepend=0))
    own = np.cumsum(changes * (np.abs(changes) < _JUMP * beamwidth))
    unbent = offsets.copy()
    unbent[rows, nearest] += (own - _smoothed(own, stations) - difference) * is_same_path
    bends = np.minimum(np.abs(difference) / beamwidth, _MOST_BEND)
    return unbent, _smoothed(bends, stations) + _LEAST_BEND


def _smoothed(values: Floats, stations: Indices) -> Floats:
    """(bearings,) over the neighbours of the same station."""
    smoothed = np.empty(len(values))
    for station in np.unique(stations):
        smoothed[stations == station] = gaussian_filter1d(values[stations == station], _BEND_SMOOTHING)
    return smoothed


def _pooled(aligned: Complexes, steering: Complexes, windows: sparse.csr_matrix) -> Complexes:
    """(bearings, elements, elements) covariances of the aligned responses, with each window's `steering` put in."""
    covariances = []
    for centre, (start, end) in zip(steering, pairwise(windows.indptr), strict=True):
        focused = aligned[windows.indices[start:end]] * centre
        covariances.append((focused.T * windows.data[start:end]) @ focused.conj())
    return np.array(covariances)


def _capon_peaks(covariances: Complexes, array: AntennaArray, wavelength: float) -> tuple[Floats, Floats]:
    """(bearings, peaks) directions and shares of the power, from covariances of unit trace."""
    directions, waves = _grid(array, wavelength)
    steering = np.exp(2j * np.pi / wavelength * np.tensordot(array.positions[:, :2], waves, 1)).astype(np.complex64)
    columns = steering.reshape(len(array), -1)
    precisions = np.linalg.inv(len(array) * covariances + _LOADING * np.eye(len(array))).astype(np.complex64)
    forms = np.array([(columns.conj() * (precision @ columns)).real.sum(axis=0) for precision in precisions])
    # The inverse of the spectrum is nearly a parabola at each peak. Elevations are not used: the ceiling bends them.
    inverse = forms.reshape(len(covariances), -1, len(directions)).min(axis=1)
    left = np.roll(inverse, 1, axis=1)
    right = np.roll(inverse, -1, axis=1)
    at_peaks = np.where((inverse <= left) & (inverse < right), inverse, np.inf)
    peaks = np.argsort(at_peaks, axis=1)[:, :_PEAKS]
    steps = (left - right) / np.maximum(2 * (left + right - 2 * inverse), 1e-9)
    found = directions[peaks] + np.take_along_axis(steps, peaks, axis=1) * (directions[1] - directions[0])
    return found, 1 / np.take_along_axis(at_peaks, peaks, axis=1) - _LOADING / len(array)


def _grid(array: AntennaArray, wavelength: float) -> tuple[Floats, Floats]:
    """The (directions,), and the (2, elevations, directions) level parts of their unit vectors."""
    step = _GRID_STEP * array.beamwidth(wavelength)
    if array.axis is not None:
        cosines = np.linspace(-1, 1, min(int(2 / step), _MOST_DIRECTIONS))
        return cosines, array.axis[:, None, None] * cosines
    azimuths = np.linspace(-np.pi, np.pi, min(int(2 * np.pi / step), _MOST_DIRECTIONS), endpoint=False)
    cosines = np.linspace(*_ELEVATION_COSINES, min(int(1 / step), _MOST_ELEVATIONS))
    return azimuths, np.array([np.outer(cosines, np.cos(azimuths)), np.outer(cosines, np.sin(azimuths))])
