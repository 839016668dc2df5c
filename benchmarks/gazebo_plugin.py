"""The processor time that the radio plugin takes inside a real gz-sim server.

    python benchmarks/gazebo_plugin.py config/warehouse.yaml my_site.yaml

Each site's world runs with its own step size, and with an array at every waypoint of `simulation.route`. The server
loads this file as the plugin, which is the real one with a stopwatch around it.
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
import uuid
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from pml_localization.simulation.scenarios import Site, read_site_file
from pml_localization.world.locate import require
from pml_localization.world.reader import read_world

WARM_UP = 1.0  # s of simulated time, in which the stations' images are made
SECONDS = 10.0  # of simulated time, measured
MAST = """<model name='mast_{number}'><static>1</static><pose>{x} {y} {z} 0 0 0</pose><link name='array'/>
<plugin filename='gz-sim-python-system-loader-system' name='gz::sim::systems::PythonSystemLoader'>
<module_name>gazebo_plugin</module_name><site>{site}</site><link>array</link><namespace>m{number}</namespace>
</plugin></model>"""


def get_system():
    from pml_localization.ros.gazebo_system import RadioSystem

    class Timed(RadioSystem):
        spent = 0.0
        reported = False

        def post_update(self, info, ecm):
            began = time.thread_time()
            super().post_update(info, ecm)
            spent = time.thread_time() - began
            seconds = info.sim_time.total_seconds() - WARM_UP
            if 0 < seconds <= SECONDS:
                self.spent += spent
            elif seconds > SECONDS and not self.reported:
                self.reported = True
                print(f"plugin load {self.spent / SECONDS}", flush=True)

    return Timed()


def measure(site_file):
    parameters = read_site_file(site_file)
    site = Site.from_parameters(parameters)
    world = read_world(parameters["world"])
    element = world.document.find("world")
    for number, (x, y) in enumerate(np.reshape(site.settings.route, (-1, 2))):
        mast = MAST.format(number=number, x=x, y=y, z=site.config.array.mount[2], site=require(site_file, "site"))
        element.append(ElementTree.fromstring(mast))
    step = float(element.findtext("physics/max_step_size", "0.001"))
    environment = os.environ | {"GZ_IP": "127.0.0.1", "GZ_PARTITION": uuid.uuid4().hex}
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for variable, folder in (("PYTHONPATH", Path(__file__).parent), ("GZ_SIM_RESOURCE_PATH", world.file.parent)):
        environment[variable] = os.pathsep.join([str(folder.absolute()), os.environ.get(variable, "")])
    with tempfile.NamedTemporaryFile(suffix=".sdf") as file:
        ElementTree.ElementTree(world.document).write(file.name)
        iterations = str(round((WARM_UP + SECONDS + 0.1) / step))
        command = ["gz", "sim", "-s", "-r", "--iterations", iterations, file.name]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    loads = [float(load) for load in re.findall(r"plugin load ([\d.e-]+)", done.stdout)]
    if not loads or "plugin is off" in done.stderr:
        raise SystemExit(done.stdout + done.stderr)
    print(f"{site_file}: {len(site.walls)} walls, steps of {step} s, {1000 * np.mean(loads):.1f} ms a simulated second")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sites", nargs="+")
    for each in parser.parse_args().sites:
        measure(each)
