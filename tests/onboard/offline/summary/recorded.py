"""Simulated journeys as the daemon would record them, without the wait."""

from itertools import groupby

import msgspec

from drivers.intake import Intake
from drivers.recording.folder import Folder
from maps.build.builder import build_survey
from onboard.config import Config
from onboard.daemon.engine import Engine, State
from onboard.daemon.recorded import start_of
from onboard.daemon.settings import Settings
from onboard.offline.simulation.scenario import Drive, Line, Scenario

# Four reversals, some of them under cover. It ends 300 m from where it began.
SHUNTING = Scenario(
    "yard",
    Line(length_m=1500),
    Drive(start_m=300, stops_m=(700, 450, 800, 500, 600), speed_mps=(5, 9), rest_s=5, stop_s=5),
    tunnels_m=((720, 900),),
)


def record_journey(folder, journey, run, vehicle=None, rate_hz=10):
    config = Config(vehicle=vehicle, rate_hz=rate_hz)
    engine = Engine(State(run, Settings(config)), build_survey(journey.survey))
    intake, files, entries = Intake(["serial"]), Folder(folder, 10**9, "position", {}), []
    start = start_of(engine, intake)
    for tick, sent in groupby(journey.sentences(), lambda each: int(each[0] * rate_hz) + 1):
        chunks = [(0, int(t * 1e9), data) for t, _, data in sent]
        frame = engine.step(tick / rate_hz, intake.readings(chunks, tick / rate_hz))
        entries += [("/port/0", t_ns, data) for _, t_ns, data in chunks]
        entries.append(("/position", tick * 10**9 // rate_hz, msgspec.json.encode(frame)))
    files.begin(start, None, entries)
    files.finish()
