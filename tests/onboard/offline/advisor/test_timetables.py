"""Timetables, times and places as railways write them, and the card that a driver is handed."""

from itertools import pairwise
from xml.etree import ElementTree

import pytest

from maps.build.builder import build_map
from maps.file import save_map
from onboard.advisor.timetable import Clock, read_timetable
from tests.onboard.daemon.rig import write_map
from tests.onboard.offline.advisor.support import INTERCITY, Track, audit

LEVEL = Track(9000, [(0, 80)])


@pytest.fixture
def table(tmp_path):
    def write(rows, name="table.csv"):
        (tmp_path / name).write_text(rows.replace(" / ", "\n") + "\n")
        return tmp_path / name

    return write


def rows_at(run, position_m):
    return [row for row in run["profile"] if row["position_m"] == pytest.approx(position_m)]


@pytest.mark.parametrize(
    "headings",
    [
        "Arrival time,Departure time,Passing time",
        "Время прибытия,Время отправления,Проследование",
        "Час прибуття,Час відправлення,Прослідування",
        "Ankunftszeit,Abfahrt,Durchfahrt",
        "Scheduled arrival time,ETD,pass",
        'Прибытие по графику,"Отправление, ч:мин",Время прохода',
        "An,Ab,Soll-Durchfahrt",
    ],
)
def test_the_headings_of_times_are_read_in_four_languages(table, headings):
    rows = "0,,23:55:00, / 3000,23:59:00,00:01:00, / 6000,,,00:05:00 / 9000,00:10:00,,"
    timetable = read_timetable(table(f"position_m,{headings} / {rows}"))
    assert (timetable.time_s, timetable.clock) == (900, Clock(86_100))
    assert all(map(timetable.table.has, ("arrival", "departure", "pass")))


@pytest.mark.parametrize(
    ("headings", "times", "time_s", "clock"),
    [
        ("departure,arrival", "23.55, / 9000,,0.1", 900, Clock(86_100)),
        ("departure,arrival", "0955, / 9000,,1010", 900, Clock(35_700)),
        ("departure (min),arrival (min)", "1.5, / 9000,,16.50", 900, None),
        ("departure,arrival", "0, / 200,,20.50", 20.5, None),
    ],
)
def test_times_of_day_need_no_colon_and_other_numbers_stay_numbers(
    table, headings, times, time_s, clock
):
    timetable = read_timetable(table(f"position_m,{headings} / 0,{times}"))
    assert (timetable.time_s, timetable.clock) == (time_s, clock)


def test_a_passing_time_is_kept_at_speed_and_for_the_least_energy(advise, table):
    def plan(*cells):
        rows = " / ".join(["position_m,arrival,departure,pass", "0,,0,", *cells, "9000,600,,"])
        return advise("plan", LEVEL, INTERCITY, "--timetable", table(rows))

    free = plan()
    place = min(free["profile"], key=lambda row: abs(row["position_m"] - 4000))
    at_m, own_s = round(place["position_m"]), place["time_s"]
    same, sooner, later = (plan(f"{at_m},,,{own_s + shift:.0f}") for shift in (0, -15, 30))
    assert same["energy_kwh"] == pytest.approx(free["energy_kwh"], rel=0.01)
    for run in (same, sooner, later):
        [row] = rows_at(run, at_m)
        assert row["time_s"] == pytest.approx(run["passes"][0]["due_s"], abs=0.5)
        assert row["speed_mps"] > 10 and run["time_s"] == pytest.approx(600, abs=1)
        assert audit(run["profile"], LEVEL, INTERCITY) >= 0.998 * free["energy_kwh"]
    too_soon = plan("4000,,,100")
    assert (too_soon["cause"], too_soon["position_m"]) == ("time", 4000)


@pytest.mark.parametrize(
    ("rows", "status", "said"),
    [
        ("position_m,Стоянка / 0, / 3000,2 / 9000,", 0, "'2' is taken as 2 s"),
        ("position_m,departure / 0,0 / 3000,300 / 9000,", 0, "taken as a stop"),
        ("position_m,arrival / 0, / 3000,08:04:00 / 9000,", 2, "--depart"),
        ("position_m,dwell / 0, / 3000,2:00 / 9000,", 2, "'2:00' is not a number"),
        ("position_m,dwell_s,pass / 0,, / 3000,30,300 / 9000,,", 2, "passes has no"),
    ],
)
def test_what_may_be_meant_in_two_ways_is_named(advise, table, rows, status, said):
    run = advise("plan", LEVEL, INTERCITY, "--time", "fastest", "--timetable", table(rows))
    assert run["status"] == status and said in run["said"] and "table.csv" in run["said"]


@pytest.mark.parametrize(
    "column",
    ['"Стоянка, мин" / 0, / 3000,2', "dwell / 0, / 3000,2 min", "wait / 0, / 3000,0:02:00"],
)
def test_a_dwell_with_its_unit_needs_no_warning(advise, table, column):
    rows = table(f"position_m,{column} / 9000,")
    run = advise("plan", LEVEL, INTERCITY, "--time", "fastest", "--timetable", rows)
    arrives, leaves = (row["time_s"] for row in rows_at(run, 3000))
    assert leaves - arrives == pytest.approx(120) and "table.csv" not in run["said"]


def test_a_running_time_may_be_written_with_hours_but_not_in_two_parts(advise):
    assert advise("plan", LEVEL, INTERCITY, "--time", "0:15:00")["due_s"] == 900
    refused = advise("plan", LEVEL, INTERCITY, "--time", "15:00")
    assert refused["status"] == 2 and "0:15:00" in refused["said"]


@pytest.mark.parametrize(("numbering", "from_m"), [("completed", 2100), ("current", 1100)])
def test_a_limit_covers_the_pickets_that_it_names_at_the_lower_figure(
    advise, table, numbering, from_m
):
    limits = table("from_m,to_m,limit_kmh / 2 км 2 пк,km 3 pk 5,60/40")
    words = "--time", "fastest", "--limits", limits, "--numbering", numbering
    run = advise("plan", LEVEL, INTERCITY, *words)
    slow = [pair for pair in pairwise(run["profile"]) if pair[0]["limit_kmh"] == 40]
    assert (slow[0][0]["position_m"], slow[-1][1]["position_m"]) == (from_m, from_m + 1400)
    assert "--numbering" in run["said"] and "the lower, 40" in run["said"]


def test_one_of_several_paths_is_chosen_by_its_name(advise, tmp_path):
    (track := tmp_path / "paths.yaml").write_text(
        "paths:\n"
        "- {name: up, characteristic_sections: [[0, 80, 0], [2000, 80, 0]]}\n"
        "- {name: down, characteristic_sections: [[0, 60, 0], [3000, 60, 0]]}\n"
    )
    refused = advise("plan", track, INTERCITY, "--time", "fastest")
    assert refused["status"] == 2 and "1 'up', 2 'down'" in refused["said"]
    run = advise("plan", track, INTERCITY, "--time", "fastest", "--path", "down")
    assert run["profile"][-1]["position_m"] == 3000


@pytest.mark.usefixtures("roughly")
def test_a_drivers_card_has_his_language_his_clock_and_what_the_map_lacks(advise, table, tmp_path):
    railmap = write_map(tmp_path, length_m=4000)
    sources = [
        tmp_path / "posts.csv",
        table("from_m,to_m,limit_kmh / 0,3000,80", "limits.csv"),
        table("from_m,to_m,gradient_permille / 1000,4000,1", "gradients.csv"),
    ]
    save_map(build_map(sources, attribution=["© The $urveyors"]), railmap)
    words = "--time", 400, "--depart", "23:58", "--margin", 5, "--language", "uk"
    slow, card = table("from_m,to_m,limit_kmh / 1500,1800,40"), tmp_path / "card.svg"
    run = advise("plan", railmap, INTERCITY, *words, "--limits", slow, "--card", card)
    assert all(3.6 * row["speed_mps"] <= row["limit_kmh"] - 4.999 for row in run["profile"])
    text = " ".join(ElementTree.parse(card).getroot().itertext())
    for wanted in (
        *("відправлення 23:58:00", "прибуття 00:04:40", "Вибіг", "Обмеж. 40 до 1 км 8 пк"),
        *("обмеження: 5 км/год", "горизонтальну: від 0 км 1 пк до", "поїзда: від 3 км 1 пк до"),
        "Карта: © The $urveyors",
    ):
        assert wanted in text
