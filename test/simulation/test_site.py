"""What a site file says about the channel: materials, the ceiling and the carriers."""

import numpy as np
import pytest

from pml_localization import ConfigError, Snapshot
from pml_localization.core.geometry import LIGHT_SPEED
from pml_localization.radio.array import AntennaArray
from pml_localization.simulation.materials import CONCRETE, DRYWALL, METAL
from pml_localization.simulation.scenarios import WAREHOUSE, Site, read_site_file

ONE_MAST = {"world": None, "stations.mast.position": [30.0, 9.0, 0.8]}


def site_with(changes):
    return Site.from_parameters(read_site_file(WAREHOUSE) | changes)


def test_materials_go_by_the_name_of_a_model_or_a_link(caplog):
    site = site_with({"simulation.materials.metal": ["RACK_*", "rack"], "simulation.materials.drywall": ["west_wall"]})
    assert site.materials == [METAL] * 6 + [CONCRETE, CONCRETE, DRYWALL, CONCRETE]
    assert caplog.messages == ["simulation.materials.metal: no wall's name matches rack"]


@pytest.mark.parametrize(("metal", "reflected"), [(None, 0.138), (["ceiling"], 1.0)])
def test_a_ceiling_reflects_by_its_material(metal, reflected):
    site = site_with(ONE_MAST | {"simulation.ceiling_height": 4.0, "simulation.materials.metal": metal})
    rays = site.channel.rays((30.0, 9.0, 0.8), np.array([18.0, 9.0, 0.8]), 0.05, None)
    to_image = np.array([12, 0, 6.4])
    [path] = np.flatnonzero(np.isclose(rays.directions @ to_image, np.linalg.norm(to_image), rtol=1e-9))
    assert abs(rays.gains[path] / rays.gains[0]) * np.linalg.norm(to_image) / 12 == pytest.approx(reflected, abs=0.001)


def test_a_ceiling_below_a_station_is_refused():
    with pytest.raises(ConfigError, match="below the station west"):
        site_with({"simulation.ceiling_height": 3.0})


def test_a_hopping_burst_is_heard_on_the_carrier_that_it_names():
    carriers = [2.4e9, 5.9e9]
    site = site_with(ONE_MAST | {"simulation.hop_frequencies": carriers, "simulation.route": [0.0, 9.0, 9.0, 9.0]})
    snapshots = [each for each in site.drive(2) if isinstance(each, Snapshot)]
    assert {each.carrier_frequency for each in snapshots} == set(carriers)
    array = AntennaArray.from_settings(site.config.array)
    for snapshot in snapshots:
        response = snapshot.samples @ snapshot.pilots.conj()
        ahead = array.steering(LIGHT_SPEED / snapshot.carrier_frequency, 0.0)
        assert abs(np.vdot(ahead, response)) > 0.98 * np.linalg.norm(ahead) * np.linalg.norm(response)
