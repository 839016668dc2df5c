"""Writes one simulated lap of a site as a ROS 2 bag, for following the tutorial without a radio.

The array is not calibrated: each channel has an arbitrary phase, as cables and antennas give it.
"""

import argparse
import sys
from pathlib import Path

from pml_localization import PmlError
from pml_localization.recordings.bag_writer import write_bag
from pml_localization.simulation.scenarios import Site, read_site_file
from pml_localization.study.experiments import one_lap

UNCALIBRATED = {"simulation.phase_error": 3.0, "simulation.gain_error": 0.1}  # in rad, and as a share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", help="a site file with simulation.route")
    parser.add_argument("bag", type=Path, help="the folder to make")
    arguments = parser.parse_args()
    try:
        site = Site.from_parameters(read_site_file(arguments.site) | UNCALIBRATED)
        drive = one_lap(site)(0)
        count = write_bag(arguments.bag, drive)
    except PmlError as error:
        sys.exit(f"error: {error}")
    print(f"Wrote {count} messages over {drive.duration:.0f} s to {arguments.bag}")


if __name__ == "__main__":
    main()
