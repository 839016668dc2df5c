"""The share of a core that a /clock at 1 kHz, Gazebo's default, adds to each of the nodes."""

import argparse
import sys
import time

import rclpy
from rosgraph_msgs.msg import Clock

from live_support import NAMESPACE, cpu_seconds, node_arguments, parameter_options, running, sleep_until
from pml_localization.core.messages import SECOND
from pml_localization.ros.outgoing import header

TICK_NS = SECOND // 1000
SIMULATED_TIME = ["-p", "use_sim_time:=true", "-r", "/clock:=clock"]
NODES = {  # with the parameters that they need beyond the demo's site
    "localizer": {},
    "ekf_feeder": {"process_noise_covariance": [0.1] * 15},
    "radio_simulator": {"simulation.follow": True},
}


def share_of_a_core(process, seconds, each_tick):
    used = cpu_seconds(process)
    start_ns = time.time_ns()
    for stamp_ns in range(start_ns, start_ns + seconds * SECOND, TICK_NS):
        sleep_until(stamp_ns)
        each_tick(stamp_ns)
    return (cpu_seconds(process) - used) / ((time.time_ns() - start_ns) / SECOND)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=10)
    seconds = parser.parse_args().seconds
    rclpy.init()
    clock = rclpy.create_node("clock", namespace=NAMESPACE).create_publisher(Clock, "clock", 1)
    print("| Node | Idle | Added by the clock |\n|---|---|---|")
    for name, parameters in NODES.items():
        with running(*node_arguments(name), *parameter_options(parameters), *SIMULATED_TIME) as process:
            while not clock.get_subscription_count():
                if process.poll() is not None:
                    sys.exit(f"{name} has ended")
                time.sleep(0.1)
            while process.cpu_percent(interval=1) > 10:  # it is still starting
                pass
            idle = share_of_a_core(process, seconds, lambda _: None)
            busy = share_of_a_core(process, seconds, lambda stamp: clock.publish(Clock(clock=header(stamp, "").stamp)))
        print(f"| `{name}` | {idle:.1%} | {busy - idle:.1%} |", flush=True)


if __name__ == "__main__":
    main()
