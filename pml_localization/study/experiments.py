"""What a study drives through: each experiment makes a drive from a seed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..simulation.drive import Drive
from ..simulation.scenarios import Site, paper_drive

Experiment = Callable[[int], Drive]

_many_echoes = partial(paper_drive, echoes=(15, 25), assumed_echoes=25)

PAPER: dict[str, Experiment] = {
    "1station": partial(paper_drive, stations=1),
    "1station-25echoes": partial(_many_echoes, stations=1),
    "1station-35echoes": partial(_many_echoes, stations=1, echoes=(20, 35)),
    "2stations": paper_drive,
    "2stations-25echoes": _many_echoes,
    "2stations-23elements": partial(paper_drive, elements=23),
    "2stations-25echoes-38elements": partial(_many_echoes, elements=38),
    "2stations-25echoes-half-blocked": partial(_many_echoes, nlos_share=0.5),
}


def one_lap(site: Site) -> Experiment:
    """One lap of the site's `simulation.route`."""
    endless = site.drive()
    lap = replace(endless, duration=float(endless.route.times[-1]))
    return partial(_reseeded, lap)


def _reseeded(drive: Drive, seed: int) -> Drive:
    return replace(drive, settings=replace(drive.settings, seed=drive.settings.seed + seed))
