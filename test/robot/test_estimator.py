"""The estimator alone, on a base that is simulated here by the equation of the manual."""

import json
import math
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from cfs_planner import Controller, ControlSettings, InputError, Odometry, Robot
from cfs_planner.robot import calibration
from cfs_planner.robot.advice import summary
from cfs_planner.robot.estimator import Estimator
from cfs_planner.robot.identification import DELAY, LAG
from cfs_planner.robot.learning import _hardest_turn
from cfs_planner.robot.samples import FOLLOWS, MEAN, SAMPLE_COLUMNS, SECONDS

ROBOT = Robot(radius=0.2, max_speed=1.0, max_yaw_rate=1.5, max_acceleration=3.0, max_yaw_acceleration=6.0)
TICK = 0.005


class Bench:
    """Sends smooth commands that change all the time. `grip` scales the turn that the base makes of them."""

    def __init__(self, delay=0.0, lag=0.0, period=0.05, robot=ROBOT):
        self.estimator, self.delay, self.lag, self.period = Estimator(robot, ControlSettings()), delay, lag, period
        self.now, self.pose, self.velocity, self.grip = 0.0, np.zeros(3), np.zeros(2), 1.0
        self.sent, self.poses = deque([(-1.0, np.zeros(2))]), []

    def run(self, seconds):
        """Returns the estimates."""
        estimates = []
        for _ in range(round(seconds / self.period)):
            odometry = Odometry(self.now, tuple(self.pose), (self.velocity[0], 0.0, self.velocity[1]))
            assert not self.estimator.observe(self.now, odometry)
            estimates.append(self.estimator.estimate(self.now, "", lambda pose, offset: offset))
            command = 0.45 - 0.45 * math.cos(2.5 * self.now), 0.0, math.sin(1.7 * self.now)
            self.estimator.sent(self.now, command, command, estimates[-1].dead_band)
            self.sent.append((self.now, np.array(command[::2])))
            self._advance()
        return estimates

    def _advance(self):
        for _ in range(round(self.period / TICK)):
            while len(self.sent) > 1 and self.sent[1][0] + self.delay <= self.now + 1e-9:
                self.sent.popleft()
            wanted = self.sent[0][1] * (1.0, self.grip)
            self.velocity += (wanted - self.velocity) * (1 - math.exp(-TICK / self.lag) if self.lag else 1.0)
            speed, turn = self.velocity
            self.pose += TICK * np.array([speed * math.cos(self.pose[2]), speed * math.sin(self.pose[2]), turn])
            self.now += TICK
            self.poses.append((self.now, *self.pose))

    @property
    def learnt(self):
        return summary(self.estimator.learner.response)


@pytest.mark.parametrize(("delay", "lag"), [(0.25, 0.0), (0.0, 0.3), (0.1, 0.15)])
def test_the_estimate_holds_the_truth_within_a_spread_that_shrinks(delay, lag):
    bench, spreads = Bench(delay, lag), []
    for seconds in (1.0, 9.0):
        bench.run(seconds)
        spreads.append(math.sqrt(bench.estimator.learner.covariance[np.ix_([DELAY, LAG], [DELAY, LAG])].sum()))
    assert spreads[1] < min(spreads[0] / 2, 0.02)
    assert (bench.learnt["delay"], bench.learnt["lag"]) == pytest.approx((delay, lag), abs=0.04)


def test_it_knows_where_the_base_will_be_when_the_next_command_acts():
    bench = Bench(delay=0.3, lag=0.1)
    bench.run(8)
    estimates = bench.run(4)[:-10]
    times, *true = np.transpose(bench.poses)
    for estimate in estimates:
        then = [np.interp(estimate.now + estimate.response.delay, times, axis) for axis in true]
        assert estimate.state_at_actuation[1:4] == pytest.approx(then, abs=0.015)


def test_an_estimate_that_stops_explaining_the_odometry_is_dropped():
    bench = Bench(lag=0.4)
    bench.run(15)
    bench.lag = 0.0
    bench.run(4)
    assert bench.learnt["lag"] + bench.learnt["delay"] < 0.05


def test_tyres_that_stick_once_teach_it_nothing_and_bring_no_advice(caplog):
    bench = Bench()
    bench.run(4)
    bench.grip = 0.1
    bench.run(0.7)
    bench.grip = 1.0
    bench.run(6)
    assert bench.learnt == pytest.approx(summary(bench.estimator.learner.stated), abs=0.03) and not caplog.text


@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_a_turn_that_breaks_loose_shows_what_the_motors_can_do_and_noise_does_not(noise):
    def shown(rates):
        samples = np.zeros((len(rates), SAMPLE_COLUMNS))
        samples[:, SECONDS], samples[:, FOLLOWS] = 0.1, 1
        samples[:, MEAN + 2] = rates + np.diff(np.random.default_rng(0).normal(0, noise, len(rates) + 1)) / 0.1
        return _hardest_turn(samples)

    ramps = 0.04 * np.abs(np.arange(120) % 40 - 20)  # 0.4 rad/s², up and down
    assert shown(ramps) <= 0.401
    assert 1.5 < shown(ramps * (ramps > 0.5)) < 3.0


def stop_and_go(seed, brakes):
    """Ramps, some gentle and some hard, that each reach the base 30 to 100 ms late, as on a busy computer."""
    rng, sent = np.random.default_rng(seed), deque([(-1.0, 0.0)])
    estimator = Estimator(Robot(radius=0.2, max_speed=0.5, max_acceleration=2.5), ControlSettings())
    now = place = speed = command = 0.0
    for wanted in [0.5, 0.0] * 5:
        delay, step = rng.uniform(0.03, 0.1), 0.05 * rng.choice([1.2, 2.5])
        for _ in range(rng.integers(25, 60)):
            estimator.observe(now, Odometry(now, (place, 0.0, 0.0), (speed, 0.0, 0.0)))
            dead_band = estimator.estimate(now, "", lambda pose, offset: offset).dead_band
            command += min(max(wanted - command, -step), step)
            estimator.sent(now, (command, 0.0, 0.0), (command, 0.0, 0.0), dead_band)
            sent.append((now + delay, command))
            for _ in range(10):
                while len(sent) > 1 and sent[1][0] <= now:
                    sent.popleft()
                speed += min(max(sent[0][1] - speed, -brakes * TICK), 2.5 * TICK)
                place, now = place + speed * TICK, now + TICK


def test_a_delay_that_varies_is_no_weak_brake_and_hides_none(caplog):
    for seed in range(30):
        stop_and_go(seed, brakes=2.5)
    assert "celeration" not in caplog.text
    stop_and_go(0, brakes=0.7)
    assert "set robot.max_deceleration to 0.6" in caplog.text


def test_tyres_that_stick_again_and_again_are_no_weak_motor_and_no_hold():
    bench, rng, estimates = Bench(), np.random.default_rng(0), []
    for _ in range(60):
        bench.grip = rng.choice([0.0, 1.0, 1.3], p=[0.3, 0.35, 0.35])
        estimates += bench.run(0.3)
    assert np.median([estimate.limits.yaw_acceleration for estimate in estimates]) == 6.0
    assert not any(estimate.held_for for estimate in estimates)
    assert estimates[-1].turn_error > 0.1 and estimates[-1].limits.lateral < math.inf


@pytest.mark.parametrize("period", [0.05, 0.14])
def test_a_command_is_planned_for_as_long_as_cycles_really_take(period):
    estimate = Bench(period=period).run(2)[-1]
    assert (estimate.period, estimate.hold) == pytest.approx((period, period))


def test_new_settings_leave_what_was_learnt_and_a_stated_limit_is_followed():
    bench = Bench(delay=0.2)
    bench.run(8)
    before = bench.learnt
    bench.estimator.configure(replace(ROBOT, max_speed=0.95), ControlSettings(margin=0.2))
    assert bench.learnt == before
    bench.estimator.configure(replace(ROBOT, max_acceleration=2.0), ControlSettings())
    assert bench.learnt == before | {"acceleration": 2.0, "deceleration": 2.0}


@pytest.fixture(scope="module")
def saved():
    bench = Bench(delay=0.25)
    bench.run(10)
    return calibration.contents_of(bench.estimator.learner)


def test_a_calibration_is_kept_over_a_restart(saved, tmp_path):
    calibration.save(saved, tmp_path / "first.json")
    controller = Controller(ROBOT)
    controller.load_calibration(tmp_path / "first.json")
    assert controller.learnt == pytest.approx(saved["learnt"]) and controller.learnt["delay"] > 0.2
    controller.save_calibration(tmp_path / "second.json")
    again = json.loads((tmp_path / "second.json").read_text())
    assert (again["covariance"], again["shown_braking"]) == (saved["covariance"], saved["shown_braking"])


def test_the_calibration_of_another_base_is_soon_dropped(saved):
    bench = Bench()
    calibration.load(bench.estimator.learner, saved)
    bench.run(3)
    assert bench.learnt["delay"] < 0.05


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cfs_planner_calibration": 2}, "format version 2"),
        ({"covariance": [[1.0] * 8] * 8}, "covariance: must be a positive definite"),
        ({"learnt": {"delay": 0.1}}, "learnt: expected exactly the keys"),
        ({"shown_braking": "hard"}, "shown_braking: expected a number"),
        ({"shown": 1}, "expected exactly the keys"),
    ],
)
def test_a_damaged_calibration_is_refused_and_changes_nothing(saved, tmp_path, change, words):
    calibration.save(saved | change, tmp_path / "damaged.json")
    controller = Controller(ROBOT)
    with pytest.raises(InputError, match=words):
        controller.load_calibration(tmp_path / "damaged.json")
    assert controller.learnt["delay"] == 0
