"""Azimuth errors on physical 4 x 4 Bluetooth arrays, without and with a calibration made at other places.

    python benchmarks/bluetooth.py bluetooth_4x4.npz

The packets are from Yi Jin's github.com/Jennyee1/Indoor-3d-Direct-Positioning (MIT), as a NumPy archive with
`elements` (16, 3) and, for each packet: `samples` (16, 4), `carrier_each_hz`, `anchor` (the array), `station` (the
place), `bearing_true` and `elevation_true`.
"""

import argparse

import numpy as np

from pml_localization.calibration.accuracy import bearing_errors
from pml_localization.calibration.measurements import Measurements
from pml_localization.calibration.solver import solve
from pml_localization.core.geometry import wrap
from pml_localization.radio.array import AntennaArray
from pml_localization.radio.burst import reduce_burst


def bartlett_errors(measurements, samples):
    azimuths, elevations = np.radians(np.mgrid[0:360, 0:90:5]).reshape(2, -1)
    found = np.zeros(len(measurements))
    for wavelength in np.unique(measurements.wavelengths):
        rows = measurements.wavelengths == wavelength
        beams = measurements.array.steering(wavelength, azimuths, elevations).conj().T.astype(np.complex64)
        powers = np.linalg.norm(beams @ samples[rows], axis=-1)
        found[rows] = azimuths[powers.argmax(axis=1)]
    return np.abs(wrap(found - measurements.azimuths))


def calibrated_errors(measurements, anchors):
    """Each array is calibrated on its even places and scored on the odd ones, and then the other way round."""
    errors = np.zeros(len(measurements))
    even = measurements.groups % 2 == 0
    for anchor in np.unique(anchors):
        for half in (even, ~even):
            learnt = (anchors == anchor) & half
            scored = (anchors == anchor) & ~half
            errors[scored] = bearing_errors(measurements[scored].corrected(solve(measurements[learnt])))
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data")
    data = dict(np.load(parser.parse_args().data))
    bursts = list(map(reduce_burst, data["samples"], data["carrier_each_hz"]))
    every = Measurements.of(
        AntennaArray(data["elements"]), bursts, data["bearing_true"], data["elevation_true"], data["station"]
    )
    for name, errors in [
        ("Bartlett beamformer", bartlett_errors(every, data["samples"])),
        ("path finder", bearing_errors(every)),
        ("path finder, calibrated", calibrated_errors(every, data["anchor"])),
    ]:
        print(
            "{:24} median {:.2f}°, 90th percentile {:.1f}°".format(name, *np.degrees(np.percentile(errors, [50, 90])))
        )
