import pytest

from maps.build.builder import build_map
from maps.file import save_map
from tests.maps.build.test_osm import DOWN, UP, Extract
from tests.onboard.cab.browser import chromium

HOSTILE = "</script><img src=x onerror=alert(1)>"
# Records what one drawing writes on the canvas.
LABELS = """() => {
  const texts = [];
  pen.fillText = (text) => texts.push(text);
  draw();
  return texts;
}"""


@pytest.fixture
def area(tmp_path):
    osm = Extract()
    osm.way(0, 2000, UP, ref="10", maxspeed="120")
    osm.way(0, 2000, DOWN, ref="10", maxspeed="fast")
    osm.node(200, railway="stop", name="Köln West")
    osm.node(1800, railway="stop", name=HOSTILE)
    osm.node(400, railway="signal", ref="N1")
    save_map(build_map([osm.write(tmp_path / "area.osm")]), tmp_path / "area.map")
    return tmp_path / "area.map"


def test_the_page_finds_places_and_shows_what_is_there(chainage, area):
    route, page = area.with_name("route.csv"), area.with_name("area.html")
    chainage("route", "--map", area, "--from", "Köln West", "--to", HOSTILE, "-o", route)
    assert chainage("map", "show", area, "--route", route, "-o", page).status == 0
    errors, fetched = [], []
    with chromium() as browser, browser.new_page() as tab:
        tab.on("pageerror", errors.append)
        tab.on("request", lambda request: fetched.append(request.url))
        tab.goto(page.as_uri())
        assert f"0.00 km Köln West 1.60 km {HOSTILE}" in " ".join(tab.inner_text("#route").split())
        assert "maxspeed 'fast' is no speed" in tab.text_content("#findings button:enabled")

        tab.fill("#search", "koeln w")
        tab.press("#search", "Enter")
        assert "10/w1:200" in tab.inner_text("#chosen") and "120 km/h" in tab.inner_text("#chosen")
        assert {"Köln West", "N1", "10/w1", "10/w2", "120"} <= set(tab.evaluate(LABELS))

        tab.fill("#search", "10/w2:1+500")
        tab.press("#search", "Enter")
        assert "10/w2:1500" in tab.inner_text("#chosen")
        assert "Köln West" not in tab.evaluate(LABELS)
        tab.mouse.move(800, 360)
        tab.mouse.wheel(0, 750)
        tab.wait_for_function(f"() => ({LABELS})().includes('Köln West')")
        tab.mouse.down()
        tab.mouse.move(10, 10)
        tab.mouse.up()
        assert "Köln West" not in tab.evaluate(LABELS)
    assert (errors, fetched) == ([], [page.as_uri()])


def test_a_route_is_refused_on_a_picture(chainage, area):
    status, _, err = chainage("map", "show", area, "--route", "route.csv")
    assert (status, "ends in .html" in err) == (2, True)
