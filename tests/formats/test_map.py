from pathlib import Path

import pytest
from msgspec.structs import astuple

from drivers.errors import InputError
from maps.file import load_map, map_bytes, map_from_bytes
from tests.maps.lines import Line, arc, straight

SAMPLE = Path(__file__).with_name("map-1.map")


def test_a_version_1_map_opens_whole():
    railmap = load_map(SAMPLE)
    main, branch = railmap.tracks
    assert (railmap.lines, railmap.attribution) == (("A", "B"), ("Simulated",))
    assert railmap.id == "88aad3b08603f588"
    assert railmap.findings[0].startswith("limits.csv:3")
    records = (*main.links, *main.jumps, *main.limits, *main.gradients, *branch.objects)
    assert [astuple(record) for record in records] == [
        pytest.approx(expected, abs=0.1)
        for expected in [
            (100, 1, 1, 0, 1),
            (325, 1325, 1825),
            (100, 200, 40, "bridge", 1),
            (0, 600, 4),
            (250, "signal", "N1", -1),
        ]
    ]
    (found,) = railmap.nearby(*Line(straight(200) + arc(400, 800)).at(450, 5)[:2], 20)
    assert found == pytest.approx((0, 450, 5), abs=0.1)
    assert railmap.coordinate(0, 450) == pytest.approx(1950, abs=0.1)
    assert railmap.survey(0, 450)[::4] == pytest.approx((0.004, 50), rel=0.01)
    assert map_bytes(railmap) == SAMPLE.read_bytes()


def test_a_newer_map_is_refused_by_its_version():
    content = bytearray(SAMPLE.read_bytes())
    content[8] = 3
    with pytest.raises(InputError, match=r"version 3, .* Upgrade Chainage"):
        map_from_bytes(content)


def test_any_flipped_bit_or_cut_is_noticed():
    content = SAMPLE.read_bytes()
    for place in [*range(48), *range(48, len(content), 101)]:
        for bit in range(8):
            flipped = content[:place] + bytes([content[place] ^ 1 << bit]) + content[place + 1 :]
            with pytest.raises(InputError, match=r"^copy: is "):
                map_from_bytes(flipped, "copy")
        with pytest.raises(InputError, match=r"^copy: is "):
            map_from_bytes(content[:place], "copy")
