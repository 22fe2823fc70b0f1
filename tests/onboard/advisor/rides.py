"""A level line with two signals, and a train that is put on it frame by frame."""

import argparse

from maps.file import load_map, save_map
from onboard.advisor.live.frames import LiveAdvisor
from onboard.advisor.live.planning import at_once
from onboard.braking.supervisor import Supervisor
from onboard.cli import advise
from onboard.cli.advise_live import duty_of
from onboard.frames.codec import checked
from onboard.train.description import read_train
from tests.maps.railways import line_with
from tests.onboard.advisor.day import train_text
from tests.onboard.braking.driving import position

STEP_S = 0.25
# 08:00 in Kyiv, on a day in summer.
EIGHT_UTC = 1_718_427_600.0


def write_files(folder):
    """Returns the flags that name them."""
    signals = [(at_m, "signal", f"S{at_m}", 1) for at_m in (2000, 3500)]
    save_map(line_with(6000, objects=signals, limits=[(0, 6000, 90)]), folder / "line.map")
    (folder / "train.toml").write_text(train_text("regional"))
    return "--map", folder / "line.map", "--train", folder / "train.toml"


class Ride:
    """`ride(1000, 60)` is the advice for a train that has stayed there long enough for a plan."""

    def __init__(self, files, *words, worker=at_once):
        parser = argparse.ArgumentParser()
        advise.add_arguments(parser)
        duty = duty_of(parser.parse_args(["live", *map(str, (*files, *words))]))
        self.advisor, self.map = LiveAdvisor(duty, worker), load_map(files[1])
        self.supervisor = Supervisor(self.map, read_train(files[3]))
        self.seq, self.t = 0, 0.0

    def frames(self, at_m, kmh, **keys):
        self.seq, self.t = self.seq + 1, self.t + STEP_S
        keys = {"t": self.t, "utc": EIGHT_UTC + self.t} | keys
        placed = checked(position(self.map, at_m, kmh, seq=self.seq, **keys))
        return placed, self.supervisor.step(placed)

    def step(self, at_m, kmh, **keys):
        placed, self.supervision = self.frames(at_m, kmh, **keys)
        [advice] = self.advisor.hear(placed) + self.advisor.hear(self.supervision)
        return advice

    def __call__(self, at_m, kmh, **keys):
        return [self.step(at_m, kmh, **keys) for _ in range(8)][-1]
