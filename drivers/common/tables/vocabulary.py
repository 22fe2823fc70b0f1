"""The words that people use in tables: English, Ukrainian, Russian and German."""

from fractions import Fraction
from typing import NamedTuple


class Unit(NamedTuple):
    measures: str
    size: Fraction


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


UNITS = {
    spelling: Unit(measures, Fraction(size))
    for measures, size, spellings in (
        ("length", "1", "m, м, metre, metres, meter, meters, метри, метры, метрів, метров"),
        ("length", "1000", "km, км, kms, kilometre, kilometres, kilometer, kilometers"),
        ("length", "1000", "кілометр, кілометри, километр, километры"),
        ("length", "100", "hm, hectometre, hectometer, hektometer"),
        ("length", "0.01", "cm, см"),
        ("length", "0.001", "mm, мм"),
        ("length", "0.3048", "ft, feet"),
        ("length", "0.9144", "yd, yards"),
        ("length", "1609.344", "mi, mile, miles"),
        ("speed", "1", "mps, m/s, м/с, m s"),
        ("speed", "5/18", "kmh, km/h, km h, kph, kmph, км/ч, км/год, км ч, км год"),
        ("speed", "0.44704", "mph"),
        ("speed", "463/900", "kn, kt, kts, knots"),
        ("slope", "1", "permille, per mille, permil, promille, проміле, промилле, mm/m, m/km"),
        ("slope", "10", "percent, per cent, pct, prozent"),
        ("time", "1", "s, sec, secs, seconds, с, сек"),
        ("time", "0.001", "ms, millis, milliseconds, мс"),
        ("time", "0.000001", "us, μs, microseconds"),
        ("time", "0.000000001", "ns, nanoseconds"),
        ("time", "60", "min, minutes, хв, мин"),
        ("time", "3600", "h, hours"),
        ("angle", "1", "deg, degree, degrees, decimal degrees, dd, град, градуси, градусы"),
        ("angle", "57.29577951308232", "rad, radians"),
    )
    for spelling in _words(spellings)
}

# The unit of a share from 0 to 1, which may be given in percent as a slope may.
WHOLE = Unit("slope", Fraction(1000))

# The endings of a declared column's name that are units.
DECLARED_UNITS = ("m", "km", "kmh", "mps", "permille", "s")

# Words in a heading that say nothing about which column it is.
FILLERS = frozenset(_words("in, в, у, wgs84, wgs, 84, gps, gnss"))

_TIME = (
    "t, time, timestamp, datetime, date time, utc, time utc, utc time, timestamp utc, "
    "datetime utc, time of day, unix time, unix, epoch, elapsed, elapsed time, recorded at, "
    "час, время, дата і час, дата и время, zeit, uhrzeit, zeitstempel"
)
_FROM = "from, start, begin, від, з, початок, от, с, из, начало, von, anfang, beginn"
_TO = "to, end, until, до, по, кінець, конец, bis, ende"
_LENGTH = "length, distance, dist, довжина, відстань, длина, расстояние, länge, entfernung"

# By the declared column's name. An empty word lets a unit alone, such as `km`, head the column.
SYNONYMS = {
    name: _words(words)
    for name, words in {
        "coordinate_m": ", coord, chainage, position, pos, kp, pk, post, kilometrage, milestone, "
        "location, railway coordinate, координата, ордината, кілометраж, километраж, пікетаж, "
        "пикетаж, kilometrierung, streckenkilometer, stationierung, koordinate",
        "lat": "latitude, широта, шир, breite, breitengrad, geografische breite",
        "lon": "longitude, lng, long, довгота, долгота, länge, längengrad, geografische länge",
        "gradient_permille": "grade, slope, incline, ухил, уклон, neigung, steigung",
        "accuracy_m": "sigma, std, error, horizontal accuracy, hacc, точність, точность, "
        "похибка, погрешность, genauigkeit",
        "from_m": _FROM,
        "to_m": _TO,
        "before_m": "до, перед, vor, vorher",
        "after_m": "після, после, nach, nachher",
        "limit_kmh": ", speed limit, max speed, maximum speed, vmax, speed, обмеження, швидкість, "
        "обмеження швидкості, ограничение, скорость, ограничение скорости, geschwindigkeit, "
        "höchstgeschwindigkeit",
        "name": "label, title, station name, назва, найменування, название, наименование, "
        "bezeichnung",
        "kind": "type, object, тип, вид, art, typ",
        "picket": "pk, hectometre, hm, m, metres, пк, пікет, пикет, м",
        "line": "line ref, line id, line name, лінія, линия, strecke, streckennummer, linie",
        "track": "track id, track number, колія, путь, gleis",
        "direction": "dir, напрям, напрямок, направление, richtung",
        "time": _TIME,
        "t": _TIME,
        "date": "day, utc date, date utc, дата, datum",
        "speed_mps": "velocity, ground speed, sog, швидкість, скорость, geschwindigkeit",
        "heading": "course, bearing, cog, курс, kurs",
        "altitude_m": "alt, elevation, ele, height, висота, высота, höhe",
        "height_m": "z, alt, altitude, elevation, ele, висота, высота, відмітка, отметка, höhe",
        "change_1": "section 1, зміна 1, изменение 1, änderung 1",
        "change_2": "section 2, зміна 2, изменение 2, änderung 2",
        "occupied": "occupancy, зайнято, занято, belegt, besetzt",
        "from": f"{_FROM}, origin, source, from station, station from, from code, звідки, откуда, "
        "відправлення, отправление, станція відправлення, станция отправления",
        "to": f"{_TO}, destination, target, to station, station to, to code, куди, куда, "
        "призначення, назначение, станція призначення, станция назначения, nach, ziel",
        "km": f", {_LENGTH}, actual, actual length, фактична довжина, фактическая длина",
        "tariff_km": "tariff length, tariff distance, тариф, тарифна відстань, тарифна довжина, "
        "тарифное расстояние, тарифная длина, tarif, tarifentfernung",
        "freight": "open to freight, goods, вантажний, вантажний рух, грузовой, "
        "грузовое движение, güterverkehr",
        "pairs": "train pairs, pairs of trains, pairs per day, pairs a day, pairs/day, пари, пар, "
        "пар поїздів, пары, пар поездов, zugpaare, paare",
        "code": "station code, esr, esr code, id, код, код станції, код станции, еср, єср, код еср",
        "station": "stop, station name, станція, станция, bahnhof",
    }.items()
}

YES_NO = {
    word: answer
    for answer, words in (
        (True, "yes, y, true, t, 1, 1.0, +, так, да, істина, истина, ja, j, wahr"),
        (False, "no, n, false, f, 0, 0.0, ні, нет, хибність, ложь, nein, falsch"),
    )
    for word in _words(words)
}

# What people and programs write in a cell of numbers that has no value.
NOTHING = frozenset(("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "н/д"))
