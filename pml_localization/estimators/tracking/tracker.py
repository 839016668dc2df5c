"""Carries a set of hypotheses along the trajectory, one look at a time."""

import math

import numpy as np

from ...inputs.odometry import OdometryState
from ..base import Area
from . import model
from .association import Association, associate
from .correction import corrected
from .hypotheses import Hypotheses
from .look import Look
from .motion import KIND_CHANCES, LONGEST_SLIP, POOR, SLIPPING, STATES, WHEELS, Motion
from .site_model import SiteModel
from .weighing import weigh

_PUSHED_CHANCE = 0.05  # that the robot moves, and not its surroundings, when only the bursts say so
_FAST_TURN = 0.5  # rad/s
_OPENNESS = (-2.5, 1.0)  # log odds of a line of sight that a site may add: among racks, and in an empty room


class Tracker:
    def __init__(self, hypotheses: Hypotheses, travel: OdometryState, motion: Motion, usual_range: float) -> None:
        self.hypotheses = hypotheses
        self.travel = travel  # for which the hypotheses hold
        self._motion = motion
        self._range = usual_range  # m
        self._openness = 0.0
        self._pushed_looks = 0  # in a row
        self._heard: set[int] = set()
        self._lasting_states: dict[int, int] = {}  # of each station's lasting error, least recently heard first

    def follow(self, look: Look, site: SiteModel, area: Area | None) -> tuple[Association, int]:
        """One step of the filter. Gives the association, and the row in it of the hypothesis that was best.

        `area` is where the robot is taken to stay.
        """
        is_first = look.station not in self._heard
        self._heard.add(look.station)
        self._pushed_looks = self._pushed_looks + 1 if look.is_pushed else 0
        self.predict(look.travel)
        best = int(self.hypotheses.log_weights.argmax())
        state = self._age_lasting_error(look, best)
        association = associate(self.hypotheses, self.travel, look, site, openness=self._openness, lasting_state=state)
        weigh(self.hypotheses, association, self._range, is_first)
        if not is_first:
            self._weigh_places(association, site, area)
            self._learn_openness(look, best)
        self.hypotheses = corrected(self.hypotheses, association, is_first).pruned()
        return association, best

    def predict(self, travel: OdometryState) -> None:
        if travel.time > self.travel.time:
            self._allow_for_slipping(travel)
            self._weigh_kinds(travel)
            hypotheses = self.hypotheses
            self._motion.predict(hypotheses.means, hypotheses.covariances, hypotheses.kinds, self.travel, travel)
            self.travel = travel

    def take_over(self, other: "Tracker") -> None:
        """Takes on the hypotheses of a tracker that has followed some of the same looks."""
        other.predict(self.travel)
        states = np.arange(other.hypotheses.means.shape[1])
        for station, theirs in other._lasting_states.items():
            if station not in self._lasting_states:
                self._lasting_states[station] = self._free_state()
            ours = self._lasting_states[station]
            holder = int(np.flatnonzero(states == theirs)[0])
            states[[ours, holder]] = states[[holder, ours]]
        other.hypotheses.means = np.ascontiguousarray(other.hypotheses.means[:, states])
        other.hypotheses.covariances = np.ascontiguousarray(other.hypotheses.covariances[:, states][:, :, states])
        self._heard |= other._heard
        self.hypotheses = self.hypotheses.united(other.hypotheses).pruned()

    def _allow_for_slipping(self, travel: OdometryState) -> None:
        """The best hypothesis always has a twin whose wheels slip or, if its own do, one whose wheels grip again."""
        hypotheses = self.hypotheses
        best = int(hypotheses.log_weights.argmax())
        slips = hypotheses.kinds[best] == SLIPPING
        turn_rate = abs(travel.turned - self.travel.turned) / (travel.time - self.travel.time)
        log_slip_chance = math.log(model.SLIP_CHANCE) + model.SLIP_IN_TURNS * min(turn_rate / _FAST_TURN, 1)
        if self._pushed_looks > len(self._heard):  # a passer-by changes one or two stations' bursts, and not all
            log_slip_chance = math.log(_PUSHED_CHANCE)
        least = hypotheses.log_weights[best] + (math.log(model.GRIP_CHANCE) if slips else log_slip_chance)
        twins = (hypotheses.kinds == SLIPPING) != slips
        if not (twins & (hypotheses.log_weights > least - 1)).any():
            self.hypotheses = hypotheses[np.append(np.arange(len(hypotheses)), best)]
            self.hypotheses.kinds[-1] = WHEELS if slips else SLIPPING
            self.hypotheses.log_weights[-1] = least

    def _weigh_kinds(self, travel: OdometryState) -> None:
        """Freedom from the odometry also lets a hypothesis follow a reflection, so it has a running cost."""
        costs = np.zeros(len(KIND_CHANCES))
        costs[POOR] = model.POOR_ODOMETRY_COST * abs(travel.distance - self.travel.distance) / self._range
        costs[SLIPPING] = model.SLIPPING_COST * min(travel.time - self.travel.time, LONGEST_SLIP)
        self.hypotheses.log_weights -= costs[self.hypotheses.kinds]

    def _weigh_places(self, association: Association, site: SiteModel, area: Area | None) -> None:
        """Robots seldom drive through obstacles, out of their area, or where no station is in line of sight."""
        look = association.look
        places = association.places
        astray = site.obstruction(places)
        if area is not None:
            west, east, south, north = area
            along_x = np.abs(places.real - (west + east) / 2) - (east - west) / 2
            along_y = np.abs(places.imag - (south + north) / 2) - (north - south) / 2
            astray = astray + np.minimum(np.maximum(np.maximum(along_x, along_y), 0), 1)
        blind = np.maximum(1 - self.hypotheses.explained.sum(axis=1), 0)
        blindness_cost = model.BLINDNESS_COST * (1 - look.richness) / (self._range * len(self._heard))
        self.hypotheses.log_weights -= min(look.moved, 1) * (model.OBSTACLE_COST * astray + blindness_cost * blind)

    def _learn_openness(self, look: Look, best: int) -> None:
        """Where the best hypothesis has more lines of sight than were expected, more are expected from then on."""
        surplus = float(self.hypotheses.sight[best, look.station])
        openness = self._openness + model.OPENNESS_RATE * (1 - look.richness) * min(look.moved, 1) * surplus
        self._openness = min(max(openness, _OPENNESS[0]), _OPENNESS[1])

    def _age_lasting_error(self, look: Look, best: int) -> int:
        """Lets the station's lasting error fade with the way since its last look, and gives the state that holds it."""
        if look.station in self._lasting_states:
            state = self._lasting_states.pop(look.station)
            x, y = self.hypotheses.means[best, :2].tolist()
            distance = math.hypot(abs(look.transmitter.position - complex(x, y)), look.transmitter.height, 1)
            kept = math.exp(-look.moved / (model.LASTING_ANGLE * distance))
        else:
            state = self._free_state()
            kept = 0.0
        self._lasting_states[look.station] = state
        covariances = self.hypotheses.covariances
        self.hypotheses.means[:, state] *= kept
        covariances[:, state] *= kept
        covariances[:, :, state] *= kept
        covariances[:, state, state] += 1 - kept**2
        return state

    def _free_state(self) -> int:
        if STATES + len(self._lasting_states) < self.hypotheses.means.shape[1]:
            return STATES + len(self._lasting_states)
        return self._lasting_states.pop(next(iter(self._lasting_states)))
