"""Draws images/method.png: the default estimator on the demo's drive, while it searches and while it tracks."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle

from pml_localization import Localizer, Snapshot
from pml_localization.core.geometry import between, compose
from pml_localization.simulation.scenarios import WAREHOUSE, Site, read_site_file, warehouse_drive

MOMENTS = {0.7: "Searching, after 0.7 s: no pose yet", 100.0: "Tracking, after 100 s"}
CHI_SQUARE_95 = 5.99  # with two degrees of freedom


def draw_site(axes, drive):
    walls = Site.from_parameters(read_site_file(WAREHOUSE)).walls
    for centre, size in zip(walls.centres, walls.sizes, strict=True):
        if min(size[:2]) < 5:  # not the ceiling
            axes.add_patch(Rectangle(centre[:2] - size[:2] / 2, *size[:2], color="0.85"))
    places = np.array([station.position[:2] for station in drive.config.stations.values()])
    axes.plot(*places.T, "k^", markersize=9, label="station")
    axes.set(xlim=(-3, 39), ylim=(-2, 26), aspect="equal", xticks=[], yticks=[])


def draw_estimate(axes, scene, poses):
    if not poses:
        x, y, yaw = scene.hypotheses.T
        axes.quiver(x, y, np.cos(yaw), np.sin(yaw), color="C0", alpha=0.5, scale=45, width=0.003)
        axes.plot([], [], color="C0", marker=r"$\rightarrow$", markersize=12, linestyle="", label="hypothesis")
        return
    axes.plot([pose.x for pose in poses], [pose.y for pose in poses], "C0", linewidth=1, label="estimate, 95 % ellipse")
    for pose in poses[::120]:
        variances, directions = np.linalg.eigh(pose.covariance[:2, :2])
        angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
        axes.add_patch(
            Ellipse((pose.x, pose.y), *2 * np.sqrt(CHI_SQUARE_95 * variances), angle=angle, fill=False, color="C0")
        )
    for bearings in scene.bearings.values():
        for path, azimuth in enumerate(bearings.azimuths):
            length, colour, label = (16, "C2", "direct path") if path == bearings.direct else (3, "C3", "echo")
            ray = bearings.origin[:2] + np.outer([0, length], [np.cos(azimuth), np.sin(azimuth)])
            axes.plot(*ray.T, color=colour, linewidth=1.2, label=label)


def main():
    drive = warehouse_drive(max(MOMENTS), changes={"floor_plan": None})
    figure = Figure(figsize=(11, 4.3), layout="constrained")
    localizer = Localizer(drive.config)
    messages = iter(drive)
    poses = []
    wheels = []
    truth = []
    for axes, (moment, title) in zip(figure.subplots(1, 2), MOMENTS.items(), strict=True):
        for message in messages:
            if isinstance(message, Snapshot):
                poses += localizer.add_snapshot(message)
            else:
                poses += localizer.add_odometry(message)
                wheels.append((message.x, message.y, message.yaw))
                truth.append(drive.truth(message.stamp_ns))
            if drive.seconds(message.stamp_ns) >= moment:
                break
        draw_site(axes, drive)
        axes.plot(*np.array(truth).T[:2], "k", linewidth=3, alpha=0.3, label="truth")
        axes.plot(*compose(truth[0], between(wheels[0], wheels)).T[:2], "C1--", linewidth=1, label="odometry alone")
        draw_estimate(axes, localizer.scene(), poses)
        axes.set_title(title)
    handles = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.savefig(Path(__file__).with_name("images") / "method.png", dpi=100)


if __name__ == "__main__":
    main()
