"""Which fixes and which inertial sensors a survey leaves out, so that they cannot bend the map."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from drivers.common.arrays import Floats
from maps.build.geometry import Flags, Ints, robust_sigma
from maps.build.survey import Findings
from maps.routing.places import place_name
from onboard.offline.surveying.lines import Lines, Places
from onboard.offline.surveying.passes import SAMPLE_M, Pass, heard, summed

# A fix or a sample speaks for the line this far either way.
REACH_M = 60.0
# A fix is astray at so many of its sigmas from the median of all passes. A drift starts small, so
# the fixes on either side of it go too.
ASTRAY_SIGMAS, LEAST_ASTRAY_M, ASTRAY_FIXES = 3.5, 3.0, 8
# It takes this many passes to move the line further than so many of its sigmas, or so many metres.
CONVINCING, MOST_SIGMAS, MOST_M = 2, 4.0, 12.0
WORTH_A_WORD_M = 200.0

# A sensor is compared with the truth over so many samples. It is unsound if it reads more than
# this share wrong, and that is so many sigmas.
COMPARED_SAMPLES, FEWEST_COMPARISONS = 8, 5
GYRO_SHARE, ACCELEROMETER_SHARE, UNSOUND_SIGMAS = 0.1, 0.25, 4.0
CURVE_RAD = 0.06  # less turn than this in a comparison may be the fixes' noise
# A gyro is also unsound if, for so far, its curvature is this much off that of the others.
WRONG_FOR_M, CURVATURE = 100.0, 1 / 4000
CALIBRATE = "It is left out. `chainage calibrate` finds its mounting and unit"


def screen_fixes(lines: Lines, passes: list[Pass], findings: Findings) -> tuple[Ints, Floats]:
    """Mark each pass's good fixes. For each control point: the good passes, and their median."""
    count, median_m = _offsets(lines, passes)
    most_m = np.maximum(MOST_SIGMAS * lines.rough_sigma, MOST_M)
    for track in np.unique(lines.track[count > 0]).tolist():
        # A map that is off all along, now left and now right, is rougher than it says.
        own = lines.of(track)
        shown_m = median_m[own][count[own] > 0]
        most_m[own] = np.maximum(
            most_m[own], MOST_SIGMAS * robust_sigma(shown_m - np.median(shown_m))
        )
    median_m[(np.abs(median_m) > most_m) & (count < CONVINCING)] = np.nan
    for one in passes:
        places = one.places(one.x_m)
        own_m = median_filter(one.offset_m, 3, mode="nearest")
        miss_m = np.abs(own_m - places.sense * median_m[lines.nearest(places)])
        astray = ~(miss_m < np.maximum(ASTRAY_SIGMAS * one.wander_m, LEAST_ASTRAY_M))
        one.good = ~maximum_filter1d(astray, 2 * ASTRAY_FIXES + 1)
        if (astray_m := np.minimum(np.gradient(one.x_m), REACH_M)[astray].sum()) > WORTH_A_WORD_M:
            cause = (
                f"for {astray_m / 1000:.1f} km, first near {_first(lines, places, astray)}, "
                "its fixes lie apart from the other runs, or too far from the map"
            )
            findings.note(str(one.run.path), cause, "They are left out")
    return _offsets(lines, passes)


def _offsets(lines: Lines, passes: list[Pass]) -> tuple[Ints, Floats]:
    seen = [(one, one.x_m[one.good], one.offset_m[one.good]) for one in passes]
    return _medians(lines, seen)


def _medians(lines: Lines, seen: list[tuple[Pass, Floats, Floats]]) -> tuple[Ints, Floats]:
    """At each control point, the count and the median of values that are to each train's left.

    Between two middle values, the line as it lies has the casting vote.
    """
    numbers, values = [np.empty(0, np.intp)], [np.empty(0)]
    for one, at_m, left in seen:
        if len(order := np.argsort(at_m)):
            passed, x_m = one.controls(lines, at_m, REACH_M)
            numbers.append(passed)
            values.append(one.places(x_m).sense * np.interp(x_m, at_m[order], left[order]))
    passed, value = np.concatenate(numbers), np.concatenate(values)
    ordered = value[np.lexsort((value, passed))]
    count = np.bincount(passed, minlength=len(lines.track))
    shown, median = count > 0, np.zeros(len(count))
    first, many = (np.cumsum(count) - count)[shown], count[shown]
    median[shown] = np.clip(0, ordered[first + (many - 1) // 2], ordered[first + many // 2])
    return count, median


def sound_gyros(lines: Lines, fixed: Flags, passes: list[Pass], findings: Findings) -> list[Pass]:
    """A gyro that is wrong anywhere is not trusted under cover, where little would show it."""
    shaped = ~lines.widened(~fixed, COMPARED_SAMPLES * SAMPLE_M)
    true = [one for one in passes if _reads_true(lines, shaped, one, findings)]
    seen = [(one, *_excess_curvature(lines, one)) for one in true]
    count, median = _medians(lines, seen)
    median[shaped & (count < CONVINCING)] = 0
    sound = []
    for one, at_m, excess in seen:
        passed, x_m = one.controls(lines, at_m, SAMPLE_M)
        places = one.places(x_m)
        miss = np.abs(np.interp(x_m, at_m, excess) - places.sense * median[passed])
        wrong = miss > CURVATURE + MOST_SIGMAS * robust_sigma(miss)
        wrong &= (shaped | (count >= CONVINCING))[passed]
        if lines.step_m[passed][wrong].sum() > WRONG_FOR_M:
            first = _first(lines, places, wrong)
            cause = f"its gyro disagrees with the other runs or the fixes, first near {first}"
            findings.note(str(one.run.path), cause, "It is left out")
        else:
            sound.append(one)
    return sound


def _first(lines: Lines, places: Places, marked: Flags) -> str:
    return place_name(lines.railmap, int(places.track[marked][0]), places.along[marked][0])


def _comparisons(lines: Lines, one: Pass) -> Floats:
    """Rows of the gyro's turn, the line's, the time and the place, over short stretches.

    All passes compare the same length, so that a zigzag of the line is the same to each.
    """
    assert one.samples is not None
    passed_m, each = np.maximum.accumulate(one.samples.x_m), COMPARED_SAMPLES
    x_m = np.arange(passed_m[0], passed_m[-1] + SAMPLE_M / 2, SAMPLE_M)
    t = np.interp(x_m, passed_m, one.samples.t)
    usable = np.interp(x_m, passed_m, one.samples.placed & heard(one.run.turn, one.samples.t))
    sums = np.array([summed(one.run.turn, t)[0], one.heading(lines, x_m), t, np.cumsum(usable < 1)])
    *changes, unusable = sums[:, each:] - sums[:, :-each]
    return np.array([*changes, (x_m[each:] + x_m[:-each]) / 2])[:, unusable == 0]


def _excess_curvature(lines: Lines, one: Pass) -> tuple[Floats, Floats]:
    """Places, and how much more the gyro turns there than the line, for each metre."""
    read, true, lasted_s, x_m = _comparisons(lines, one)
    bias = np.median((read - true) / lasted_s)
    return x_m, (read - true - bias * lasted_s) / (COMPARED_SAMPLES * SAMPLE_M)


def _reads_true(lines: Lines, shaped: Flags, one: Pass, findings: Findings) -> bool:
    """Whether a pass has a gyro with the right sign and unit."""
    if one.samples is None or not heard(one.run.turn, one.samples.t).any():
        return False
    rows = _comparisons(lines, one)[:, ::COMPARED_SAMPLES]
    if rows.shape[1] < FEWEST_COMPARISONS:
        return False
    rows = rows[:3, shaped[lines.nearest(one.places(rows[3]))]]
    slope, sigma = _slope(*rows)
    has_curves = np.abs(rows[:2]).max(initial=0) > CURVE_RAD
    if has_curves and abs(slope - 1) > GYRO_SHARE + UNSOUND_SIGMAS * sigma:
        cause = f"its gyro reads {slope:z.2f} times the line's curves"
        findings.note(str(one.run.path), cause, CALIBRATE)
        return False
    return True


def accelerometer_sense(one: Pass, findings: Findings) -> int:
    """1 if it points the way that the train runs, −1 if the other way, and 0 if it is of no use."""
    if (samples := one.samples) is None or not heard(one.run.force, samples.t).any():
        return 0
    t, speed = samples.t[::2], samples.speed_mps[::2]
    shown = heard(one.run.force, t) & samples.placed[::2]
    slope, sigma = _slope(
        *np.diff([summed(one.run.force, t)[0], speed, t])[:, shown[1:] & shown[:-1]]
    )
    if UNSOUND_SIGMAS * sigma > 1:
        return 0
    if abs(abs(slope) - 1) > ACCELEROMETER_SHARE + sigma:
        cause = f"its accelerometer reads {abs(slope):.2f} times the changes of speed"
        findings.note(str(one.run.path), cause, CALIBRATE)
        return 0
    return 1 if slope > 0 else -1


def _slope(read: Floats, true: Floats, lasted_s: Floats) -> tuple[float, float]:
    """What a sensor with a bias reads for each true unit, and the sigma of that."""
    if len(read) < FEWEST_COMPARISONS:
        return 1.0, np.inf
    read, true = (each - lasted_s * each.sum() / lasted_s.sum() for each in (read, true))
    if not (size := float(true @ true)):
        return 1.0, np.inf
    slope = float(true @ read) / size
    return slope, robust_sigma(read - slope * true) / size**0.5
