import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pml_localization.config.site import ArraySettings
from pml_localization.core.geometry import LIGHT_SPEED, wrap
from pml_localization.radio.array import AntennaArray
from pml_localization.radio.burst import reduce_burst
from pml_localization.radio.paths import PathFinder

WAVELENGTH = 0.05
ARRAYS = {
    "line": ArraySettings(shape="linear", count=16, spacing=0.025),
    "close line": ArraySettings(shape="linear", count=24, spacing=0.015),
    "short line": ArraySettings(shape="linear", count=5, spacing=0.025),
    "ring": ArraySettings(shape="circular", count=8, spacing=0.025),
    "rectangle": ArraySettings(shape="rectangular", count=12, rows=3, spacing=0.02),
    "listed": ArraySettings(
        positions=tuple((np.random.default_rng(1).uniform(-0.04, 0.04, (10, 3)) * [1, 1, 0]).ravel())
    ),
    "upright": ArraySettings(positions=tuple(v for y in range(6) for z in range(2) for v in (0, 0.025 * y, 0.025 * z))),
}


def samples_of(array, azimuths, amplitudes, elevation=0.0, length=16, offset=0.0, noise=0.01):
    rng = np.random.default_rng(0)
    pilots = np.exp(0.5j * np.pi * rng.integers(4, size=length))
    response = array.steering(WAVELENGTH, azimuths, elevation) @ amplitudes
    samples = np.outer(response, pilots * np.exp(2j * np.pi * offset * np.arange(length)))
    return samples + rng.normal(0, noise / 2**0.5, (*samples.shape, 2)) @ [1, 1j], pilots


def find(array, samples, pilots, max_paths=None):
    return PathFinder(array, max_paths).find(reduce_burst(samples, LIGHT_SPEED / WAVELENGTH, pilots))


@pytest.mark.parametrize("name", ARRAYS)
def test_a_path_from_above_is_found_beside_a_coherent_echo(name):
    array = AntennaArray.from_settings(ARRAYS[name])
    azimuth = 0.4
    elevation = 0.3
    paths = find(array, *samples_of(array, [azimuth, -0.9], [1, 0.5j], elevation))
    expected = azimuth if array.axis is None else np.sin(azimuth) * np.cos(elevation)
    assert abs(wrap(paths.directions[0] - expected)) < 0.02
    assert paths.unexplained < 0.01


def test_a_long_line_resolves_as_many_paths_as_there_are_and_keeps_to_max_paths():
    array = AntennaArray.from_settings(ArraySettings(shape="linear", count=64, spacing=0.025))
    cosines = np.linspace(-0.9, 0.9, 25)
    burst = samples_of(array, np.arcsin(cosines), np.exp(1j * np.arange(25) ** 2), noise=1e-4)
    np.testing.assert_allclose(np.sort(find(array, *burst).directions), cosines, atol=1e-4)
    assert len(find(array, *burst, max_paths=7).directions) == 7


@pytest.mark.parametrize("length", [4, 200])
@pytest.mark.parametrize("with_pilots", [True, False])
def test_a_carrier_offset_costs_little_of_the_signal_and_is_not_taken_for_noise(with_pilots, length):
    array = AntennaArray.from_settings(ARRAYS["ring"])
    samples, pilots = samples_of(array, [0.4], [1], length=length, offset=0.25, noise=0.1)
    burst = reduce_burst(samples, LIGHT_SPEED / WAVELENGTH, pilots if with_pilots else None)
    assert burst.power == pytest.approx(1, rel=0.1)
    assert burst.noise == pytest.approx(0.01, rel=0.5)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(list(ARRAYS)), st.floats(-20, 20), st.floats(-np.pi, np.pi), st.floats(-1.2, 1.2))
def test_scale_and_common_phase_do_not_change_the_bearings(name, decades, phase, azimuth):
    array = AntennaArray.from_settings(ARRAYS[name])
    samples, pilots = samples_of(array, [azimuth, 1.5], [1, 0.4j])
    plain = find(array, samples, pilots)
    scaled = find(array, samples * 10**decades * np.exp(1j * phase), pilots)
    fold = np.cos if array.axis is None else np.asarray  # an azimuth may come out a turn further
    np.testing.assert_allclose(fold(scaled.directions), fold(plain.directions), atol=1e-4)
