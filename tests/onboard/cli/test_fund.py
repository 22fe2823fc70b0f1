import csv
import json
import subprocess
from xml.etree import ElementTree

import openpyxl
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from onboard.offline.fund import diagram, sketch
from onboard.offline.fund.model import Flow, Junction, Section
from onboard.offline.fund.plan import Plan
from tests.support import COMMAND, environment, shared

LINE = "from,to,km\nA,B,10\nB,C,10\nC,D,10\n"
FLOWS = "from,to,pairs\nA,D,3\nA,C,2\nA,B,1\n"
CODES = "from,to,km\n010,020,5\n020,030,5\n030,040,5\n"
NAMES = "code,name\n010,Київ-Волинський\n020,Озёрки\n030,Mill\n040,Mill\n050,Island\n"


@pytest.fixture
def fund(chainage, tmp_path):
    """Run the command on tables given as text. The result is left in `out.json`."""

    def run(sections, flows, *more, **tables):
        words = []
        for name, text in {"sections": sections, "flows": flows, **tables}.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
            words += [f"--{name}", tmp_path / f"{name}.csv"]
        outcome = chainage("fund", *words, "-o", tmp_path / "out.json", *more)
        result = json.loads((tmp_path / "out.json").read_bytes()) if outcome.status == 0 else None
        return outcome, result

    return run


def picked(rows, *keys):
    return [tuple(row[key] for key in keys) for row in rows]


def test_of_parallel_sections_only_the_one_that_freight_takes_is_listed(fund):
    rows = "A,B,10,yes\nB,A,7,yes\nA,B,5,no\nB,C,9,yes\nC,B,2,no\n"
    _, result = fund(f"from,to,km,freight\n{rows}", "from,to,pairs\nA,B,3\n")
    assert picked(result["sections"], "from", "to", "km", "pairs") == [
        ("B", "A", 7, 3),
        ("B", "C", 9, 0),
    ]
    assert picked(result["routes"], "km", "extra_km") == [(7, 2)]


def test_each_covering_route_adds_its_own_flow_once(fund):
    outcome, result = fund(LINE, FLOWS)
    assert picked(result["routes"], "to", "km", "total_pairs", "numbers", "covered_by") == [
        ("D", 30, 3, 6, []),
        ("C", 20, 5, 10, [0]),
        ("B", 10, 6, 12, [0, 1]),
    ]
    assert picked(result["sections"], "from", "to", "pairs", "numbers") == [
        ("A", "B", 6, 12),
        ("B", "C", 5, 10),
        ("C", "D", 3, 6),
    ]
    assert picked(result["stretches"], "stations", "routes") == [
        (["A", "B"], [0, 1, 2]),
        (["B", "C"], [0, 1]),
    ]
    assert "A – D  30      3            3        6  2001–2006" in outcome.out
    assert not outcome.err


def test_a_flow_and_its_reverse_cover_each_other_and_agree_on_odd(fund):
    _, result = fund("from,to,km\nD,C,9\nC,B,9\nA,B,1\n", "from,to,pairs\nA,D,1\nD,A,2\n")
    assert picked(result["routes"], "stations", "covered_by", "total_pairs", "odd_towards") == [
        (list("ABCD"), [1], 3, "A"),
        (list("DCBA"), [0], 3, "A"),
    ]


def test_sections_of_no_length_are_a_route(fund):
    _, result = fund("from,to,km\nA,B,0\nB,C,0\nC,A,0\nC,D,12\n", "from,to,pairs\nA,D,1\nA,B,1\n")
    assert picked(result["routes"], "km", "stations") == [(12, list("ACD")), (0, list("AB"))]


def test_fewest_stations_is_not_shortest(fund):
    _, result = fund(LINE + "A,D,50\n", FLOWS)
    assert picked(result["routes"], "km", "stations")[0] == (30, list("ABCD"))


def test_equal_routes_give_one_answer_in_any_process_and_row_order(tmp_path):
    rows, results = ["A,B,10", "B,D,10", "A,C,10", "C,D,10"], set()
    (tmp_path / "flows.csv").write_text("from,to,pairs\nA,D,2\nC,B,1\n")
    for seed, order in (("1", rows), ("2", rows[::-1])):
        (tmp_path / "sections.csv").write_text("\n".join(["from,to,km", *order]))
        words = ["fund", "--sections", "sections.csv", "--flows", "flows.csv", "-o", "/dev/stdout"]
        env = environment(PYTHONHASHSEED=seed)
        done = subprocess.run([*COMMAND, *words], cwd=tmp_path, env=env, capture_output=True)
        results.add(done.stdout)
    (result,) = map(json.loads, results)
    assert picked(result["routes"], "km", "stations") == [(20, list("ABD")), (20, list("CAB"))]


def test_a_closed_section_diverts_a_flow_or_cuts_it_off(fund):
    sections = "from,to,km,freight\nA,B,10,no\nA,C,8,\nC,B,7.5,yes\nB,D,1,no\nX,Y,1,yes\n"
    outcome, result = fund(sections, "from,to,pairs\nA,D,1\nA,X,1\nA,B,2\n")
    assert picked(result["routes"], "km", "diverted", "extra_km", "closed_sections", "numbers") == [
        (None, False, None, [["A", "B"], ["B", "D"]], 0),
        (None, False, None, [], 0),
        (15.5, True, 5.5, [["A", "B"]], 4),
    ]
    assert "flows.csv:2: no route from A to D: every way is closed to freight" in outcome.err
    assert "flows.csv:3: no route from A to X: no sections join them" in outcome.err


def test_tariff_lengths_choose_and_measure_the_route(fund):
    sections = "from,to,km,tariff_km\nA,B,10,30\nA,C,8,9\nC,B,7,\n"
    outcome, result = fund(sections, "from,to,pairs\nA,B,1\n", "--length", "tariff")
    assert picked(result["routes"], "stations", "km", "actual_km") == [(list("ACB"), 16, 15)]
    assert "sections.csv:4: tariff_km is empty" in outcome.err
    assert "has no tariff_km" in fund(LINE, FLOWS, "--length", "tariff")[0].err


def test_scarce_paths_carry_several_numbers(fund):
    sections = "from,to,km,paths\nA,B,1,4\nB,C,1,\nC,D,1,0\n"
    outcome, result = fund(sections, FLOWS, "--paths", "2")
    # Six numbers each way on four paths are 2 + 2 + 1 + 1, and five on two are 3 + 2.
    expected = [(4, 2, 2), (2, 3, 1), (0, None, None)]
    keys = ("paths", "numbers_per_path", "fullest_paths")
    assert picked(result["sections"], *keys) == expected
    assert picked(result["stretches"], *keys) == expected[:2]
    assert "C – D has no paths for its 3 pairs" in outcome.err


def test_trains_on_alternate_days_share_a_path_but_not_a_number(fund):
    _, result = fund(LINE, "from,to,pairs\nA,C,0.5\nA,D,0.5\n", "--paths", "1")
    assert picked(result["stretches"], "to", "pairs", "numbers", "numbers_per_path") == [
        ("C", 1, 4, 2)
    ]


def test_a_range_that_runs_out_is_reported(fund):
    outcome, result = fund(LINE, "from,to,pairs,category\nA,D,30,Збірний\nB,C,5,Pick up\nA,B,1,\n")
    assert picked(result["routes"], "ranges", "numbers_short") == [
        ([[3401, 3460]], 0),
        ([[3461, 3468]], 2),
        ([[2001, 2002]], 0),
    ]
    assert "The pick-up range 3401–3468 runs out: 2 numbers are lacking" in outcome.err


def test_a_number_is_used_again_only_where_routes_do_not_meet(fund):
    flows = "from,to,pairs\nA,B,1\nB,C,1\nC,D,1\n"
    _, roomy = fund(LINE, flows, ranges="category,first,last\nlocal,100,199\n")
    assert [row["ranges"] for row in roomy["routes"]] == [[[101, 102]], [[103, 104]], [[101, 102]]]
    _, tight = fund(LINE, flows, ranges="category,first,last\nlocal,101,102\n")
    assert [row["ranges"] for row in tight["routes"]] == [[[101, 102]]] * 3


def test_stations_go_by_code_or_name_and_codes_keep_their_zeros(fund):
    flows = "from,to,pairs\nкиїв волинський,040,1\nОзерки,030 Mill,1\n10,20,1\nIsland,010,1\n"
    _, result = fund(CODES.replace("020,030", "Озёрки,30"), flows, stations=NAMES)
    assert picked(result["routes"], "from", "to", "km") == [
        ("010", "040", 15),
        ("020", "030", 5),
        ("010", "020", 5),
        ("050", "010", None),
    ]


def test_codes_that_differ_only_in_zeros_stay_apart(fund):
    outcome, result = fund("from,to,km\n007,7,3\n", "from,to,pairs\n7,007,1\n")
    assert result["routes"][0]["stations"] == ["7", "007"]
    assert "'7' and '007' are taken as two stations" in outcome.err


def test_a_section_given_twice_is_one_section(fund):
    outcome, result = fund(LINE + "B,A,10\nC,B,4\nD,D,1\n", FLOWS)
    assert result["routes"][0]["km"] == 24
    assert picked(result["sections"], "km", "pairs") == [(10, 6), (4, 5), (10, 3)]
    assert "sections.csv:6: line 3 joins the same stations" in outcome.err
    assert "sections.csv:7: this section joins 'D' to itself" in outcome.err


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("sections", CODES + "010,040,-2\n", "sections.csv:5: km: '-2' is negative"),
        ("sections", CODES + "010,Mill,2\n", "sections.csv:5: 'Mill' may be"),
        ("flows", "from,to,pairs\n010,020,1\nОзерки,020,1\n", "flows.csv:3: this flow runs from"),
        ("flows", "from,to,pairs\n010,020,-1\n", "flows.csv:2: pairs: '-1' is negative"),
        ("flows", "from,to,pairs\n010,Mill,1\n", "'030 Mill' or '040 Mill'. Write the code"),
        ("flows", "from,to,pairs\n010,Iland,1\n", "no station 'Iland'. Did you mean '050 Island'?"),
        ("flows", "from,to,pairs\nКиїв,020,1\n", "Did you mean '010 Київ-Волинський'?"),
        ("flows", "from,to,pairs,category\n010,020,1,fast\n", "flows.csv:2: 'fast' has no range"),
        ("stations", NAMES + "010,Other\n", "stations.csv:7: '010' is already the code"),
        ("ranges", "category,first,last\nthrough,9,3\n", "ranges.csv:2: 9 to 3 holds no"),
        ("ranges", "category,first,last\na,1,2\nA,3,4\n", "ranges.csv:3: 'A' has a range already"),
    ],
)
def test_bad_input_names_its_row_and_writes_nothing(fund, tmp_path, table, text, message):
    tables = {"sections": CODES, "flows": "from,to,pairs\n010,020,1\n", "stations": NAMES}
    outcome, _ = fund(**tables | {table: text})
    assert outcome.status == 2
    assert message in outcome.err
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv"}


@pytest.mark.parametrize(
    ("name", "cause"), [("flows.csv", "is an input"), ("a.doc", "must end in")]
)
def test_one_bad_output_keeps_all_from_being_written(fund, tmp_path, name, cause):
    outcome, _ = fund(LINE, FLOWS, "-o", tmp_path / name)
    assert cause in outcome.err
    assert (tmp_path / "flows.csv").read_text() == FLOWS
    assert not (tmp_path / "out.json").exists()


def test_names_stay_text_in_every_output(fund, tmp_path):
    names = ["=1+1", "$x^$ <b>&", "<r>&</r>", "@A1\x1b[2J"]
    stations = "code,name\n" + "".join(f"0{n}0,{name}\n" for n, name in enumerate(names, 1))
    outputs = [word for end in ("xlsx", "csv", "svg") for word in ("-o", tmp_path / f"out.{end}")]
    outcome, _ = fund(CODES, "from,to,pairs\n010,040,2\n", *outputs, stations=stations)
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    row = {head.value: cell for head, cell in zip(*book["routes"].rows, strict=True)}
    assert [(row[key].value, row[key].data_type) for key in ("from", "from_name", "numbers")] == [
        ("010", "s"),
        ("=1+1", "s"),
        (4, "n"),
    ]
    assert book["sections"]["C4"].value.strip() == names[2]
    with (tmp_path / "out.csv").open(encoding="utf-8") as file:
        assert picked(csv.DictReader(file), "from", "from_name", "km") == [("010", "'=1+1", "15")]
    assert ElementTree.parse(tmp_path / "out.svg").getroot().tag.endswith("svg")
    assert "\x1b" not in outcome.out


def test_one_workbook_may_hold_every_table(chainage, tmp_path):
    book = openpyxl.Workbook()
    for rows in (
        [["Звідки", "Куди", "Відстань, км"], [10002, 10214, 2.5]],
        [["Потоки"], [], ["Звідки", "Куди", "Пар поїздів"], ["Порт", 10214, 3]],
        [["Код", "Станція"], ["010002", "Порт"], ["010214", "Вузол"]],
    ):
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "plan.xlsx")
    tables = ["--sections", path, "--flows", path, "--stations", path]
    assert chainage("fund", *tables, "--table", "sections", "-o", tmp_path / "out.csv").status == 0
    rows = (tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()
    assert rows[1] == "010002,010214,Порт,Вузол,2.5,3,6,,,,yes"


def test_the_example_is_drawn_with_its_closed_and_crowded_sections(chainage, tmp_path):
    outcome = chainage("fund", "--example", "-o", tmp_path / "junction.png")
    # Round the ring: 42 + 12.8 + 6.1 + 8.8 + 37 km, against 42 + 9.4 + 8.1 + 37 through Central.
    assert "106.7" in outcome.out
    assert "diverted, +10.2 km" in outcome.out
    below_key = imread(tmp_path / "junction.png")[100:, :, :3]
    for colour in (diagram.LOADED, diagram.SHARED, diagram.CLOSED):
        assert (abs(below_key - to_rgb(colour)).max(axis=2) < 0.01).sum() > 50


def test_a_large_network_is_drawn_by_its_loaded_lines(fund, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        diagram, "sketch", lambda plan: drawn.append(sketch.sketch(plan)) or drawn[0]
    )
    ring = "from,to,km\n" + "".join(f"s{n},s{(n + 1) % 100},1\n" for n in range(100))
    fund(ring, "from,to,pairs\ns0,s10,2\ns5,s20,1\ns50,s60,4\n", "-o", tmp_path / "ring.pdf")
    assert sorted((line.km, line.pairs) for line in drawn[0].lines) == [
        (5, 2),
        (5, 3),
        (10, 1),
        (10, 4),
    ]
    assert (tmp_path / "ring.pdf").read_bytes().startswith(b"%PDF")


def test_a_closed_section_is_drawn_on_the_way_that_it_blocks():
    ring = [Section(f"s{n}", f"s{(n + 1) % 100}", 1, freight=n != 4) for n in range(100)]
    lines = sketch.sketch(Plan(Junction(ring, [Flow("s0", "s10", 2)]))).lines
    assert sorted((line.km, line.pairs, line.freight) for line in lines) == [
        (1, 0, False),
        (4, 0, True),
        (5, 0, True),
        (90, 2, True),
    ]


def test_a_network_closed_throughout_still_gives_every_output(fund, tmp_path):
    outputs = ["-o", tmp_path / "out.xlsx", "-o", tmp_path / "out.svg"]
    _, result = fund("from,to,km,freight\nA,B,1,no\n", "from,to,pairs\nA,B,1\n", *outputs)
    assert picked(result["routes"], "km", "stations") == [(None, [])]


@pytest.mark.parametrize(("name", "count"), [("sections", 5), ("moscow_sections", 3)])
def test_distances_on_the_tariff_network_are_the_published_ones(fund, name, count):
    network = shared("data/network")
    known = [
        ("193665,230008", 80),
        ("230008,262102", 36),
        ("230008,220006", 155),
        ("010002,980003", 9777),
        ("230008,130007", None),
    ][:count]
    flows = "from,to,pairs\n" + "".join(f"{ends},1\n" for ends, _ in known)
    sections = (network / f"{name}.csv").read_text(encoding="utf-8")
    _, result = fund(sections, flows, "--stations", network / "stations.csv")
    assert [row["km"] for row in result["routes"]] == [km for _, km in known]


TRIANGLE = "from,to,km\nA,B,10\nB,C,10\nA,C,30\n"


@pytest.mark.parametrize("heading", ["closed", "Закрито", "Закрыт", "gesperrt"])
def test_a_closed_column_closes_a_section(fund, heading):
    sections = f"from,to,km,{heading}\nA,B,10,yes\nB,C,10,\nA,C,30,no\n"
    outcome, result = fund(sections, "from,to,pairs\nA,C,2\n")
    assert (picked(result["routes"], "km", "diverted"), outcome.err) == ([(30, True)], "")


@pytest.mark.parametrize(
    ("heading", "word"), [("train category", "sectional"), ("Категория поезда", "участковый")]
)
def test_a_train_category_is_a_category(fund, heading, word):
    _, result = fund(TRIANGLE, f"from,to,pairs,{heading}\nA,C,2,{word}\n")
    assert result["routes"][0]["ranges"] == [[3001, 3004]]


@pytest.mark.parametrize(
    "matrix",
    [
        ",A,B,C\nA,,1,2.5\nB,,,3\nC,,,\n",
        "Pairs a day\n\nfrom \\ to;A;B;C\nA;-;1;2,5\n\nB;0;x;3\n",
        "Station\tA\tB\tC\nA\t\t1\t2.5\nB\t1\t\t3\nC\t2.5\t3\t\n",
    ],
    ids=["half", "as saved", "both halves"],
)
def test_flows_may_be_a_matrix(fund, matrix):
    _, result = fund(TRIANGLE, matrix)
    flows = [("A", "B", 1), ("A", "C", 2.5), ("B", "C", 3)]
    assert picked(result["routes"], "from", "to", "pairs") == flows


def test_a_bad_cell_of_a_matrix_is_named(fund):
    assert "flows.csv:2: pairs: 'two' is not a number" in fund(TRIANGLE, ",A,B\nA,,two\n")[0].err


def test_a_matrix_whose_halves_differ_is_refused(fund):
    outcome, _ = fund(TRIANGLE, ",A,B\nA,,1\nB,2,\n")
    assert outcome.status == 2
    assert "flows.csv:3: 'B' to 'A' is '2' here, and '1' the other way on line 2" in outcome.err


def test_a_flow_passes_its_via_and_covers_only_what_it_runs_over(fund):
    sections = "from,to,km\nX,A,1\nA,B,10\nA,C,10\nC,B,15\nB,Y,1\n"
    _, result = fund(sections, "from,to,pairs,через\nX,Y,2,C\nX,Y,1,\nX,Y,1,X > A > C\n")
    assert picked(result["routes"], "km", "covered_by") == [(27, [2]), (12, []), (27, [0])]


def test_a_flow_that_comes_back_from_its_via_loads_the_branch_twice(fund, tmp_path):
    sections = "from,to,km\nA,B,10\nB,C,10\nB,Yard,2\n"
    flows = "from,to,pairs,via\nA,C,2,Yard\nA,C,1,Yard\n"
    _, result = fund(sections, flows, "-o", tmp_path / "out.svg")
    assert result["routes"][0]["stations"] == ["A", "B", "Yard", "B", "C"]
    assert picked(result["sections"], "to", "pairs", "numbers")[0] == ("Yard", 6, 6)
    assert sum(row["km"] for row in result["stretches"]) == 22


@pytest.mark.parametrize(("paths", "said"), [(4, "A – B has 4 paths for its 9 pairs.\n"), (9, "")])
def test_more_trains_than_paths_are_warned_of(fund, paths, said):
    outcome, _ = fund(f"from,to,km,paths\nA,B,10,{paths}\n", "from,to,pairs\nA,B,9\n")
    assert (outcome.status, outcome.err) == (0, said)


def test_odd_numbers_that_run_both_ways_are_warned_of(fund):
    sections = "from,to,km\nA,B,30\nC,B,10\n"
    outcome, _ = fund(sections, "from,to,pairs\nA,C,1\nC,B,1\n")
    assert "flows.csv:2: odd numbers run both ways on C–B. Those of A–C run" in outcome.err
    assert fund(sections, "from,to,pairs\nA,C,1\n")[0].err == ""


@pytest.mark.parametrize(("name", "typed"), [("Орел", "Oрел"), ("Київ", "Kиïв"), ("Bonn", "Вonn")])
def test_a_letter_of_the_other_alphabet_makes_no_second_station(fund, name, typed):
    sections = f"from,to,km\nТула,{name},10\n{typed},Курск,10\nТула,Курск,50\n"
    outcome, result = fund(sections, "from,to,pairs\nТула,Кypcк,1\n")
    assert result["routes"][0]["km"] == 20
    assert f"{typed!r} and {name!r} differ by a Latin letter" in outcome.err
    assert "'Кypcк' and 'Курск'" in outcome.err


def test_many_flows_with_a_look_alike_letter_do_not_fill_the_screen(fund):
    outcome, _ = fund("from,to,km\nТула,Курск,50\n", "from,to,pairs\n" + "Тула,Кypcк,1\n" * 30)
    assert outcome.err.count("differ by a Latin letter") == 10
    assert "There are 20 more doubtful stations" in outcome.err


def test_a_range_for_a_misspelt_category_is_warned_of(fund):
    ranges = "category,first,last\nthruogh,5001,5100\nsectional,3001,3100\n"
    outcome, _ = fund("from,to,km\nA,B,5\n", "from,to,pairs\nA,B,1\n", ranges=ranges)
    assert outcome.err.endswith("ranges.csv: no flow is of the category 'thruogh'.\n")


@pytest.mark.parametrize("category", ["through", "сквозной"])
def test_one_given_range_leaves_the_others(fund, category):
    flows = "from,to,pairs,category\nA,C,2,through\nA,B,1,sectional\n"
    _, result = fund(TRIANGLE, flows, ranges=f"category,first,last\n{category},2101,2198\n")
    assert [row["ranges"] for row in result["routes"]] == [[[2101, 2104]], [[3001, 3002]]]


def test_a_closure_shows_what_moves_and_the_workbook_is_ready_to_hand_on(fund, tmp_path):
    sections = "from,to,km,paths\nA-1,B,10,\nB,C,10,\nA-1,C,30,1\nB,D,1,\n"
    flows, book = "from,to,pairs\nA-1,C,2\nB,D,1\n", tmp_path / "out.xlsx"
    outcome, result = fund(sections, flows, "--close", "B-A-1", "-o", book)
    assert picked(result["closure"], "route", "moved", "extra_km", "ranges_before", "ranges") == [
        (0, True, 10, [[2001, 2004]], [[2001, 2004]]),
        (1, False, 0, [[2005, 2006]], [[2001, 2002]]),
    ]
    assert "2005–2006 become 2001–2002" in outcome.out
    sheets = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(book)}
    assert sheets["train numbers"][1][3:] == (
        "through",
        2,
        30,
        "2001–2004",
        "C",
        "diverted, +10 km",
    )
    assert sheets["closure"][1][2:6] == ("yes", 20, 30, 10)
    assert sheets["warnings"][1:] == [("A-1 – C has 1 paths for its 2 pairs.",)]
    assert "sections lead to 'B'" in fund(sections, flows, "--close", "D-C")[0].err
