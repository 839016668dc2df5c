"""Angles of arrival from a few bursts."""

import numpy as np
import pytest

from pml_localization.radio.array import AntennaArray
from pml_localization.radio.capon import Arrivals, find_arrivals, measures_elevation
from pml_localization.radio.monopulse import monopulse_offsets

WAVELENGTH = 0.125


def ring(count):
    angles = 2 * np.pi * np.arange(count) / count
    radius = WAVELENGTH / 4 / np.sin(np.pi / count)
    return AntennaArray(radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))


def line(count):
    return AntennaArray(np.outer(np.arange(count), [0, WAVELENGTH / 2, 0]))


def bursts(array, azimuths, elevations, amplitudes, wavelength=WAVELENGTH, count=4):
    """(bursts, elements), with the paths' phases drawn anew for each burst."""
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(azimuths), count)))
    return (array.steering(wavelength, np.array(azimuths), np.array(elevations)) @ (phases.T * amplitudes).T).T


@pytest.mark.parametrize("count", [5, 8])
def test_a_ring_finds_each_looks_azimuth_and_elevation(count):
    array = ring(count)
    looks = [bursts(array, [0.7, -2.0], [0.6, 0.0], [1, 0.4]), bursts(array, [-3.1, 1.0], [0.1, 0.0], [1, 0.4])]
    found = find_arrivals(array, np.full(2, WAVELENGTH), np.array(looks), most=3)
    assert found.directions[:, :2] == pytest.approx(np.array([[0.7, -2.0], [-3.1, 1.0]]), abs=0.04)
    assert found.elevation_cosines[:, 0] == pytest.approx(np.cos([0.6, 0.1]), abs=0.02)


def test_a_line_gives_the_same_direction_cosine_on_another_carrier_and_with_fewer_bursts():
    array = line(16)
    wavelengths = WAVELENGTH * np.array([1.0, 1.03])
    looks = np.array([bursts(array, [0.9], [0.0], [1], wavelength) for wavelength in wavelengths])
    looks[1, 1:] = 0
    found = find_arrivals(array, wavelengths, looks, most=3)
    assert found.directions[:, 0] == pytest.approx(np.sin(0.9), abs=0.003)
    assert found.purities == pytest.approx(1, abs=0.02)


def test_only_a_level_array_of_some_width_measures_elevations():
    assert measures_elevation(ring(5))
    assert not measures_elevation(line(8))
    assert not measures_elevation(AntennaArray(ring(8).positions * [1, 0.3, 1]))
    assert not measures_elevation(AntennaArray(ring(8).positions + np.outer(np.arange(8) % 2, [0, 0, 0.05])))


def test_joined_looks_are_filled_up_with_peaks_of_no_power():
    array = ring(8)
    look = bursts(array, [0.7, -2.0], [0.0, 0.0], [1, 0.5])[None]
    parts = [find_arrivals(array, np.array([WAVELENGTH]), look, most) for most in (1, 2)]
    assert (Arrivals.joined(parts).powers > 0).tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize("array", [ring(5), line(8)], ids=["ring", "line"])
def test_monopulse_leads_from_a_blend_of_two_paths_to_the_stronger_one(array):
    apart = 0.6 * array.beamwidth(WAVELENGTH)
    direct, echo = array.steering(WAVELENGTH, np.array([0.0, apart])).T
    responses = np.array([[direct + 0.6 * np.exp(1j * phase) * echo for phase in np.arange(16) * np.pi / 8]])
    blend = array.direction_of([apart * 0.6**2 / (1 + 0.6**2)])  # by the paths' powers
    offset = monopulse_offsets(array, np.array([WAVELENGTH]), responses, blend, np.ones(1))
    assert abs(blend + offset) < blend / 4


def test_monopulse_ignores_the_zeros_that_fill_up_a_look():
    array = ring(8)
    looks = np.array([bursts(array, [0.7], [0.0], [1])] * 2)
    looks[1, 1:] = 0
    offsets = monopulse_offsets(array, np.full(2, WAVELENGTH), looks, np.full(2, 0.68), np.ones(2))
    assert offsets == pytest.approx(0.02, abs=0.001)
