import signal
import time
from itertools import count

import ros_support  # noqa: F401

# isort: split
from diagnostic_msgs.msg import DiagnosticArray

from iq_support import (
    PARAMETERS,
    bearing_degrees,
    driver_config,
    from_the_left,
    heimdall_frame,
    heimdall_server,
    write_parameters,
    write_sigmf,
)
from pml_localization.inputs.conversion import snapshot_from
from pml_localization.msg import ArraySnapshot
from processes import launch_command, needs_launch, node_command


def live_frames():
    iq = from_the_left(0.1)
    start_ns = time.time_ns()
    for index in count():
        time.sleep(0.1)  # as a radio would
        yield heimdall_frame(iq, index, start_ns=start_ns)


def messages_of(diagnostics, name):
    return [status.message for array in diagnostics for status in array.status if status.name == name]


def test_the_node_survives_a_truncated_frame_and_publishes_snapshots(tmp_path, start, probe):
    snapshots = probe.collect(ArraySnapshot, "snapshots")
    with heimdall_server([heimdall_frame(from_the_left(0.1))[:5000]], live_frames()) as address:
        site = write_parameters(tmp_path / "site.yaml", PARAMETERS | {"sdr.address": address, "sdr.frame_id": "ring"})
        node = start(*node_command("sdr_driver", site))
        node.wait_for("truncated frame")
        probe.until(lambda: snapshots)
        assert node.stop(signal.SIGTERM) == 0
    assert (snapshots[0].station_id, snapshots[0].header.frame_id) == ("c", "ring")
    assert bearing_degrees(snapshot_from(snapshots[0]), driver_config()) == 90
    assert "Traceback" not in node.output


def test_a_recording_is_played_and_its_end_is_reported(tmp_path, start, probe):
    recording = {"sdr.source": "sigmf", "sdr.address": str(write_sigmf(tmp_path / "iq", from_the_left(0.3)))}
    diagnostics = probe.collect(DiagnosticArray, "/diagnostics")
    node = start(*node_command("sdr_driver", write_parameters(tmp_path / "site.yaml", PARAMETERS | recording)))
    probe.until(lambda: "no samples: the recording has ended" in messages_of(diagnostics, "sdr_driver: radio"))
    assert {value.key: value.value for value in diagnostics[-1].status[0].values}["snapshots of c"] == "3"
    assert node.stop() == 0


def test_a_bad_configuration_ends_the_node_with_one_line(tmp_path, refusal):
    site = write_parameters(tmp_path / "site.yaml", PARAMETERS | {"sdr.source": "sigmf"})
    said = refusal(node_command("sdr_driver", site))
    assert said == "sdr_driver: sdr.address is missing: give the path of the SigMF recording\n"


@needs_launch
def test_the_launch_file_connects_driver_and_localizer_in_a_namespace(tmp_path, start, probe):
    diagnostics = probe.collect(DiagnosticArray, "/diagnostics")
    positions = {f"stations.{name}.position": [float(index), 0.0, 2.0] for index, name in enumerate("abcd")}
    with heimdall_server(live_frames()) as address:
        site = write_parameters(tmp_path / "site.yaml", PARAMETERS | positions | {"sdr.address": address})
        launch = start(*launch_command("sdr.launch.py", params_file=site, namespace="rover", snapshots_topic="iq"))
        probe.until(
            lambda: any("no odometry" in text for text in messages_of(diagnostics, "rover/localizer: localization"))
        )
        assert launch.stop() == 0
    assert launch.output.count("finished cleanly") == 2
