import numpy as np
import pytest

from pml_localization import ConfigError
from pml_localization.config.site import ArraySettings
from pml_localization.radio.array import AntennaArray


def array(**settings):
    return AntennaArray.from_settings(ArraySettings(**settings))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"shape": "linear", "count": 3, "spacing": 2}, [[0, -2], [0, 0], [0, 2]]),
        ({"shape": "circular", "count": 4, "radius": 1}, [[1, 0], [0, 1], [-1, 0], [0, -1]]),
        ({"shape": "circular", "count": 4, "spacing": 2**0.5, "clockwise": True}, [[1, 0], [0, -1], [-1, 0], [0, 1]]),
        ({"shape": "rectangular", "count": 4, "spacing": 2}, [[-1, -1], [1, -1], [-1, 1], [1, 1]]),
        ({"shape": "rectangular", "count": 2, "rows": 1, "spacing": 2}, [[-1, 0], [1, 0]]),
    ],
)
def test_shapes_are_laid_out_as_documented(settings, expected):
    np.testing.assert_allclose(array(**settings).positions[:, :2], expected, atol=1e-12)


def test_a_uniform_line_is_recognised_among_rounded_and_shuffled_positions():
    order = np.random.default_rng(0).permutation(16)
    positions = (np.outer(order * 0.02543, [0.6, 0.8, 0]) + np.array([0.3, 0.1, 1.0])).round(3)
    line = array(positions=tuple(positions.ravel())).line
    assert line.spacing == pytest.approx(0.02543, abs=1e-4)
    assert set(np.diff(order[line.order])) in ({1}, {-1})


def test_only_a_uniform_line_of_six_or_more_can_be_smoothed():
    assert array(shape="linear", count=6, spacing=1).smoothable_line.spacing == pytest.approx(1)
    assert array(shape="linear", count=5, spacing=1).smoothable_line is None
    assert array(shape="circular", count=8, radius=1).smoothable_line is None


def test_an_uneven_line_has_an_axis_and_a_ring_has_none():
    uneven = array(positions=(0, 0, 0, 0, 1, 0, 0, 3, 0))
    assert uneven.line is None
    np.testing.assert_allclose(uneven.axis, [0, 1], atol=1e-12)
    assert array(shape="circular", count=5, radius=1).axis is None


def test_the_element_nearer_to_the_source_leads_in_phase():
    steering = array(positions=(0, 0, 0, 0, 0.25, 0)).steering(1.0, np.pi / 2)
    assert steering[1] / steering[0] == pytest.approx(1j)


def test_a_line_measures_a_direction_cosine_that_has_an_azimuth_on_each_side():
    line = array(shape="linear", count=4, spacing=1)
    cosine = line.direction_of(np.pi / 6, elevation=np.pi / 3)
    assert cosine == pytest.approx(0.25)
    azimuths = line.azimuth_of(cosine, elevation=np.pi / 3, side=np.array([-1, 1]))
    np.testing.assert_allclose(azimuths, [np.pi / 6, 5 * np.pi / 6])


def test_a_ring_measures_the_azimuth_itself():
    ring = array(shape="circular", count=5, radius=1)
    assert ring.direction_of(2.0, elevation=0.5) == ring.azimuth_of(2.0, elevation=0.5) == 2.0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "either"),
        ({"positions": (0, 0, 0, 1)}, "4 numbers"),
        ({"positions": (0, 0, 0)}, "limits"),
        ({"positions": tuple(range(3 * 257))}, "limits"),
        ({"positions": (0, 0, 0, 0, 0, 0)}, "same place"),
        ({"positions": (0, 0, 0, 0, 0, 1)}, "vertical"),
        ({"shape": "linear", "spacing": 1}, "array.count"),
        ({"shape": "linear", "count": 4}, "array.spacing"),
        ({"shape": "circular", "count": 4, "radius": 1, "spacing": 1}, "either"),
        ({"shape": "rectangular", "count": 6, "spacing": 1}, "array.rows"),
    ],
)
def test_an_impossible_array_is_refused_by_name(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        array(**settings)
