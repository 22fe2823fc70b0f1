import numpy as np
import pytest
from pyproj import Geod

from drivers.decoder import Decoder
from drivers.errors import InputError
from drivers.readings import CabReading, Fix, LoopReading, OdometryReading
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.network import three_lines
from onboard.offline.simulation.presets import HARDSHIPS, KINDS, fitted, harder, vary_spoof
from onboard.offline.simulation.scenario import Fault, Odometer, Receiver, vary
from tests.onboard.offline.simulation.short import FLAWLESS, column, of_type, rolled_m, short

GEOD = Geod(ellps="WGS84")


def test_a_seed_gives_one_journey_and_another_seed_another():
    def readings(seed):
        return short(seed, odometers=[Odometer()], receivers=[Receiver()]).readings

    assert readings(5) == readings(5) != readings(6)


@pytest.mark.parametrize(("lat", "lon"), [(48.9, 23.2), (-33, 179.99), (78, -179.99), (0, 0)])
def test_posts_stand_100_true_metres_apart_anywhere_on_earth(lat, lon):
    posts = short(line={"lat": lat, "lon": lon, "straight": True}).survey.posts
    lengths = GEOD.line_lengths(column(posts, "lon"), column(posts, "lat"))
    assert lengths == pytest.approx(np.full(40, 100), abs=0.002)
    assert np.abs(column(posts, "lon")).max() <= 180


def test_the_survey_is_as_accurate_as_it_says():
    exact, rough = (short(line={"survey_error_m": m, "post_spacing_m": 10}) for m in (0, 2))
    points = [column(j.survey.posts, key) for j in (exact, rough) for key in ("lon", "lat")]
    assert np.sqrt(np.mean(GEOD.inv(*points)[2] ** 2) / 2) == pytest.approx(2, rel=0.08)
    assert {post.accuracy_m for post in rough.survey.posts} == {2}


def test_the_true_speed_adds_up_to_the_true_distance_and_the_train_halts_at_its_stop():
    truth = short().truth
    assert np.trapezoid(truth.speed_mps, truth.t) == pytest.approx(3200, abs=0.5)
    assert truth.coordinate_m[[0, -1]] == pytest.approx([300, 3500], abs=0.05)
    assert not truth.speed_mps[:19].any()


@pytest.mark.parametrize("facing", [1, -1])
def test_a_wheel_worn_by_3_percent_counts_3_percent_long_towards_cab_a(facing):
    odometry = of_type(short(odometers={"wear": 0.03}, drive={"facing": facing}), OdometryReading)
    assert rolled_m(odometry)[-1] == pytest.approx(facing * 3200 * 1.03, abs=0.2)


@pytest.mark.parametrize("facing", [1, -1])
def test_wheels_creep_forward_under_traction_whichever_cab_leads(facing):
    journey = short(
        line={"gradient_permille": 0},
        drive={"facing": facing, "traction_mps2": 0.5},
        odometers={"creep_per_mps2": 0.02},
    )
    odometry = [r for r in of_type(journey, OdometryReading) if 25 < r.t < 50]
    true_m = np.ptp(journey.world.truth_at(column(odometry, "t")).coordinate_m)
    assert facing * rolled_m(odometry)[-1] / true_m == pytest.approx(1.01, abs=0.001)


@pytest.mark.parametrize("facing", [1, -1])
def test_at_rest_the_accelerometer_feels_the_gradient(facing):
    journey = short(1, drive={"facing": facing})
    uphill = journey.survey.posts[3].gradient_permille / 1000
    assert abs(uphill) > 0.002
    felt = of_type(journey, OdometryReading)[0].accel_mps2
    assert felt == pytest.approx(facing * 9.81 * uphill, abs=0.002)


@pytest.mark.parametrize("drive", [{}, {"facing": -1}, {"start_m": 3500, "stops_m": [300]}])
def test_the_gyro_turns_left_as_the_course_falls(drive):
    journey = short(drive=drive)
    odometry = of_type(journey, OdometryReading)
    moving = [fix for fix in of_type(journey, Fix) if fix.speed_mps > 5]
    turned = np.cumsum(column(odometry, "yaw_dps")) / 20
    turned = np.interp(column(moving, "t") - 0.1, column(odometry, "t"), turned)
    course = np.unwrap(column(moving, "course_deg"), period=360)
    assert np.ptp(course) > 10
    assert turned - turned[0] == pytest.approx(course[0] - course, abs=0.2)


def test_a_fix_tells_where_the_train_was_and_comes_late():
    journey = short()
    fixes, truth = of_type(journey, Fix), journey.truth
    assert column(fixes, "lat") == pytest.approx(truth.lat, abs=1e-8)
    assert column(fixes, "speed_mps") == pytest.approx(truth.speed_mps)
    assert column(fixes, "t") - truth.t == pytest.approx(0.108, abs=0.009)
    assert fixes[0].course_deg is None


def test_gnss_error_wanders_by_its_sigma_over_its_time():
    journey = short(drive={"rest_s": 10_000}, odometers=[], receivers={"wander_m": 1.5})
    north_m = (column(of_type(journey, Fix), "lat") - journey.truth.lat) * 111_200
    assert north_m.std() == pytest.approx(1.5, rel=0.12)
    assert np.corrcoef(north_m[60:], north_m[:-60])[0, 1] == pytest.approx(1 / np.e, abs=0.12)


def test_a_tunnel_has_no_fix_and_its_portals_reflect():
    journey = short(tunnels_m=[(1500, 2500)])
    truth, fixes = journey.truth, of_type(journey, Fix)
    open_sky = (truth.coordinate_m < 1500) | (truth.coordinate_m > 2500)
    assert truth.gnss == np.where(open_sky, "ok", "none").tolist()
    places = column(fixes, "lon"), column(fixes, "lat"), truth.lon[open_sky], truth.lat[open_sky]
    off_m = GEOD.inv(*places)[2]
    astray = off_m > 0.01
    assert astray.any()
    assert off_m[astray] == pytest.approx(17.5, abs=7.5)
    assert np.abs(truth.coordinate_m[open_sky][astray] - 2000).max() <= 580


def test_the_sentences_decode_to_the_readings():
    journey = short(loops_m=[1000], cab=True, tunnels_m=[(1500, 2500)], odometers=[Odometer()])
    decoders = [Decoder(port) for port in range(3)]
    heard = [r for t, port, text in journey.sentences() for r in decoders[port].feed(text, t)]
    for kind in (OdometryReading, LoopReading, CabReading):
        assert [r for r in heard if isinstance(r, kind)] == of_type(journey, kind)
    fixes = [r for r in heard if isinstance(r, Fix)]
    assert column(fixes, "lat") == pytest.approx(column(of_type(journey, Fix), "lat"), abs=2e-8)
    assert not any(decoder.counts.dropped for decoder in decoders)


def test_a_loop_is_covered_from_the_head_to_the_tail():
    journey = short(loops_m=[2000], train_length_m=188)
    covered = [r.t for r in of_type(journey, LoopReading) if max(r.change) > 0.15]
    head_m = journey.world.truth_at(np.array(covered)).coordinate_m
    assert head_m[[0, -1]] == pytest.approx([1994, 2194], abs=5)


def test_signals_warn_of_the_one_beyond_the_halt():
    signals = [(place_m, "signal", "S") for place_m in (1000, 2500, 3700)]
    journey = short(cab=True, line={"objects": signals})
    aspects = np.array([r.aspect for r in of_type(journey, CabReading)])
    at_m = journey.truth.coordinate_m
    expected = np.select([at_m < 1000, at_m < 2500], ["proceed", "caution"], "stop")
    assert (aspects == expected).all()


@pytest.mark.parametrize("drive", [{}, {"start_m": 3500, "stops_m": [300]}])
def test_the_driver_keeps_to_a_limit_either_way(drive):
    truth = short(line={"limits": [(1800, 2200, 36)]}, drive=drive).truth
    assert truth.speed_mps[np.abs(truth.coordinate_m - 2000) <= 200].max() <= 10
    assert truth.speed_mps.max() > 18


def test_slippery_wheels_spin_under_traction_and_slide_under_braking():
    journey = short(slippery={"gap_s": [2, 4]})
    slips = journey.world.episodes
    accel = journey.world.motion.at(column(slips, "from_s"))[2]
    assert (np.sign(column(slips, "size")) == np.sign(accel)).all()
    assert {-1, 1} == set(np.sign(accel))


@pytest.mark.parametrize(
    ("kind", "blind_m", "spoofed_m"),
    [("open-sky", 0, 0), ("tunnel", 10_000, 0), ("slippery", 5000, 0), ("spoof-drag", 0, 4000)],
)
def test_each_kind_is_blind_or_spoofed_for_its_distance(kind, blind_m, spoofed_m):
    truth = simulate(KINDS[kind], 1).truth
    run_m = [truth.speed_mps[np.array(truth.gnss) == sky].sum() for sky in ("none", "spoofed")]
    assert run_m == pytest.approx([blind_m, spoofed_m], abs=30)


def test_shunting_reverses_and_crosses_midnight_and_the_clock_wraps():
    journey = simulate(KINDS["shunting"], 1)
    steps = np.diff(journey.truth.coordinate_m)
    assert np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > 0.1]))) == 4
    assert np.diff(column(of_type(journey, Fix), "time_of_day_s")).min() < -86_000
    assert np.diff(column(of_type(journey, OdometryReading), "sensor_ms")).min() < -(2**31)


@pytest.mark.parametrize("hardship", HARDSHIPS)
def test_each_hardship_changes_what_the_train_is_given(hardship):
    plain = fitted(KINDS["spoof-drag"], 2500)
    easy, hard = simulate(plain, 1), simulate(harder(plain, 1, hardship), 1)
    assert (hard.readings, hard.survey.posts) != (easy.readings, easy.survey.posts)


def test_a_fast_train_nears_300_kmh_and_drags_go_both_ways():
    assert 234 < 3.6 * simulate(harder(KINDS["tunnel"], 0, "fast")).truth.speed_mps.max() <= 300
    sizes = {vary_spoof(KINDS["spoof-drag"], seed).faults[0].size for seed in range(40)}
    assert {0.25, -0.25} <= sizes


def test_three_lines_meet_and_their_labels_overlap():
    journey = three_lines(2)
    truth, posts = journey.truth, journey.survey.posts
    assert list(dict.fromkeys(truth.line)) == ["A", "B", "C"]
    assert truth.gnss[truth.line.index("B")] == "none"
    assert [(j.line, j.before_m, j.after_m) for j in journey.survey.jumps] == [("B", 4050, 3850)]
    assert truth.coordinate_m[-1] == pytest.approx(50_500, abs=0.1)
    at = {(post.line, post.coordinate_m): (post.lon, post.lat) for post in posts}
    assert GEOD.inv(*at["A", 106_000], *at["B", 0])[2] < 2
    assert GEOD.inv(*at["B", 5800], *at["C", 55_000])[2] < 2
    assert GEOD.inv(*at["A", 107_000], *at["B", 1000])[2] > 300
    assert GEOD.inv(*at["C", 50_500], truth.lon[-1], truth.lat[-1])[2] < 2
    gradients = {(post.line, post.coordinate_m): post.gradient_permille for post in posts}
    assert gradients["B", 5800] == pytest.approx(-gradients["C", 55_000], abs=0.2)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"receivers": {"rate": 5}}, "rate"),
        ({"odometers": {"rate_hz": 0}}, "rate_hz"),
        ({"line": {"length_m": float("nan")}}, "length_m"),
        ({"drive": {"stops_m": [9000]}}, "4000 m long"),
        ({"faults": [Fault("jump", at_m=3900)]}, "stays between"),
        ({"faults": [Fault("jump", at_s=9000)]}, "journey lasts"),
        ({"faults": [Fault("jump", at_s=9, unit=1)]}, "receiver"),
        ({"faults": [Fault("jump")]}, "at_s or at_m"),
    ],
)
def test_a_scenario_that_cannot_happen_is_refused_by_name(changes, named):
    with pytest.raises(InputError, match=named):
        simulate(vary(FLAWLESS, **changes))
