"""Each kernel beside its peers: one call from Python for each answer, and the answers compared."""

import contextlib
import io
import itertools
import time

import fuzzylite
import numpy as np
import simpful
from filterpy.kalman import KalmanFilter
from scipy.interpolate import RBFInterpolator

from drivers.common.jit import READ_ONLY, kernel
from maps.build.builder import build_survey
from maps.kernels import coordinate_at, locate_on
from onboard.fuzzy.kernel import infer
from onboard.fuzzy.rules import Rule, Trapezoid, pack
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.scenario import Drive, Line, Scenario
from onboard.positioning.kalman import assign, spread, term, update
from onboard.positioning.state import FILTER, TYPES, N
from tests.benchmarks.speed.peer import Chords

ROUNDS, TURN_S = 5, 0.03
# The same arithmetic in another order.
SAME = 1e-6
# The peers know the line by its posts alone, on a plane.
SAME_PLACE_M = 3.0
OURS = "Chainage"

AXES = "abc"
TRIANGLES = {"low": (-2, -1, 0), "mid": (-1, 0, 1), "high": (0, 1, 2)}
# Each of the first states is driven by the next one, as position is by speed.
COUPLED, STEP_S, WALK, NOISE = 4, 0.05, 1e-4, 0.25


def compare():
    """Print the figures, and return whether each kernel is the faster, with the same answers."""
    random = np.random.default_rng(1)
    met = [
        _race("TS inference, 27 rules", *_inference(random), SAME),
        _race("fix to coordinate, 100 km", *_location(random), SAME_PLACE_M),
        _race(f"Kalman step, {N} states", *_filtering(random), SAME),
    ]
    print("Routes on a network: python -m tests.benchmarks.fund")
    return all(met)


def _race(title, rivals, questions, tolerance):
    answers = {who: np.array([ask(*each) for each in questions]) for who, ask in rivals.items()}
    turns = [[_turn_us(ask, questions) for ask in rivals.values()] for _ in range(ROUNDS)]
    us, met = dict(zip(rivals, np.min(turns, axis=0), strict=True)), True
    print(title)
    for who in rivals:
        if who.startswith(OURS):
            print(f"  {who}: {us[who]:.2f} µs")
            continue
        ratio, apart = us[who] / us[OURS], np.median(np.abs(answers[who] - answers[OURS]))
        print(
            f"  {who}: {us[who]:,.1f} µs, {ratio:,.1f} times as long (target over 1); "
            f"median difference {apart:.1g} (at most {tolerance:g})"
        )
        met &= bool(ratio > 1 and apart <= tolerance)
    return met


def _turn_us(ask, questions):
    start_s, calls = time.process_time(), 0
    while (spent_s := time.process_time() - start_s) < TURN_S:
        for question in questions:
            ask(*question)
        calls += len(questions)
    return spent_s / calls * 1e6


@kernel(f"float64({READ_ONLY}, float64[::1], float64, float64, float64)")
def _infer(rules, scratch, a, b, c):
    scratch[0], scratch[1], scratch[2] = a, b, c
    infer(rules, scratch, scratch[4:], scratch[3:])
    return scratch[3]


def _inference(random):
    cells = itertools.product(TRIANGLES, repeat=len(AXES))
    rules = {cell: random.uniform(0.1, 1, len(AXES) + 1).round(3).tolist() for cell in cells}
    packed = pack(
        [[Trapezoid(a, b, b, c) for a, b, c in TRIANGLES.values()]] * len(AXES),
        [Rule([list(TRIANGLES).index(t) for t in cell], [then]) for cell, then in rules.items()],
    )
    scratch = np.zeros(4 + len(rules))
    rivals = {
        OURS: lambda a, b, c: _infer(packed, scratch, a, b, c),
        f"pyfuzzylite {fuzzylite.__version__}": _fuzzylite(rules),
        "simpful": _simpful(rules),
    }
    return rivals, random.uniform(-1, 1, (20, len(AXES))).tolist()


def _fuzzylite(rules):
    lines = ["Engine: peer"]
    for axis in AXES:
        lines += [f"InputVariable: {axis}", "range: -1 1"]
        lines += [f"term: {name} Triangle {a} {b} {c}" for name, (a, b, c) in TRIANGLES.items()]
    lines += ["OutputVariable: y", "defuzzifier: WeightedAverage TakagiSugeno"]
    lines += [f"term: {''.join(c)} Linear {' '.join(map(str, then))}" for c, then in rules.items()]
    lines += ["RuleBlock: rules", "conjunction: AlgebraicProduct", "activation: General"]
    for cell in rules:
        when = " and ".join(f"{axis} is {term}" for axis, term in zip(AXES, cell, strict=True))
        lines.append(f"rule: if {when} then y is {''.join(cell)}")
    engine = fuzzylite.FllImporter().from_string("\n".join(lines))

    def ask(*inputs):
        for variable, value in zip(engine.input_variables, inputs, strict=True):
            variable.value = value
        engine.process()
        return float(engine.output_variables[0].value)

    return ask


def _simpful(rules):
    with contextlib.redirect_stdout(io.StringIO()):
        system = simpful.FuzzySystem(operators=["AND_PRODUCT"], show_banner=False, verbose=False)
        for axis in AXES:
            terms = [simpful.TriangleFuzzySet(*at, term=name) for name, at in TRIANGLES.items()]
            system.add_linguistic_variable(axis, simpful.LinguisticVariable(terms))
        for cell, then in rules.items():
            system.set_output_function("".join(cell), "{}*a+{}*b+{}*c+{}".format(*then))
            when = "(a IS {}) AND (b IS {}) AND (c IS {})".format(*cell)
            system.add_rules([f"IF {when} THEN (y IS {''.join(cell)})"])

    def ask(*inputs):
        for axis, value in zip(AXES, inputs, strict=True):
            system.set_variable(axis, value)
        return system.Sugeno_inference(["y"])["y"]

    return ask


@kernel(f"float64({READ_ONLY}, float64, float64, float64)")
def _locate(data, hint_m, lat, lon):
    return coordinate_at(data, 0, locate_on(data, 0, hint_m, lat, lon)[0])


def _location(random):
    scenario = Scenario(line=Line(length_m=100_000), drive=Drive(stops_m=(400,)))
    survey = simulate(scenario, seed=1).survey
    railmap, chords = build_survey(survey), Chords(survey.posts)
    network = RBFInterpolator(chords.points, chords.labels)
    rivals = {
        OURS: lambda _, lat, lon: railmap.coordinate(*railmap.nearby(lat, lon, 30.0)[0][:2]),
        f"{OURS}, from the last place": lambda *fix: _locate(railmap.data, *fix),
        "shapely STRtree": lambda _, lat, lon: chords.coordinate(lat, lon),
        "scipy RBFInterpolator": lambda _, lat, lon: network([chords.flat(lat, lon)])[0],
    }
    # About 2 m off the rail, and 20 m on from the last place.
    fixes = [
        (along_m - 20, *(railmap.point(0, along_m) + random.normal(0, 2e-5, 2)).tolist())
        for along_m in random.uniform(1000, 99_000, 200).tolist()
    ]
    return rivals, fixes


@kernel("float64(Filters, float64)", names=TYPES)
def _filter_step(filters, measured):
    f = filters[0]
    for state in range(COUPLED):
        assign(f, state, term(f, state, 1.0) + term(f, state + 1, STEP_S), 0.0)
    for state in range(N):
        f.covariance[state, state] += WALK
    innovation = measured - term(f, 0, 1.0)
    update(f, innovation, spread(f) + NOISE)
    return f.mean[0]


def _filtering(random):
    filters, peer = np.zeros(1, FILTER), KalmanFilter(dim_x=N, dim_z=1)
    filters["covariance"], filters["learns"] = np.eye(N), True
    peer.F[range(COUPLED), range(1, COUPLED + 1)] = STEP_S
    peer.H[0, 0], peer.Q, peer.R = 1.0, WALK * np.eye(N), NOISE * np.eye(1)

    def peer_step(measured):
        peer.predict()
        peer.update(measured)
        return peer.x[0, 0]

    rivals = {OURS: lambda measured: _filter_step(filters, measured), "filterpy": peer_step}
    return rivals, random.normal(0, 0.5, (200, 1)).tolist()
