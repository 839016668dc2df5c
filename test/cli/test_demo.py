"""`demo --config`. The demo of the warehouse is in test/ros/test_node_processes.py."""

import pytest

from pml_localization.cli.main import main
from processes import demo_command

pytest.importorskip("rclpy")

SITE = """\
/**:
  ros__parameters:
    use_sim_time: true
    array: {shape: circular, count: 12, spacing: 0.025, mount: [0.0, 0.0, 1.0, 0.0]}
    stations: {a: {position: [8, 5, 2]}, b: {position: [-4, 6, 2]}, c: {position: [3, -6, 2]}}
    simulation: {route: [0, 0, 5, 0, 2, 3], burst_rate: 3.0, follow: true}
"""


def test_it_localizes_on_a_site_that_was_written_for_gazebo(start, tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    demo = start(*demo_command(tracking_time=0), "--config", tmp_path / "site.yaml")
    assert demo.wait() == 0
    assert "Read 0 walls and 3 stations" in demo.output
    assert "Localized" in demo.output


def test_a_site_without_a_route_is_refused_in_one_line(tmp_path, capsys):
    (tmp_path / "site.yaml").write_text(SITE.replace("route: [0, 0, 5, 0, 2, 3], ", ""))
    assert main(["demo", "--config", str(tmp_path / "site.yaml")]) == 1
    assert capsys.readouterr().err == "error: simulation.route must give x, y for each waypoint\n"
