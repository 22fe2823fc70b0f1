import re
import signal
import subprocess
from urllib.request import urlopen

from tests.support import COMMAND, environment


def test_the_demo_crosses_its_tunnel_and_its_files_make_a_report(chainage, tmp_path):
    outcome = chainage("demo", "-o", tmp_path)
    assert outcome.status == 0, outcome.out + outcome.err
    assert len(outcome.out.splitlines()) <= 20
    true_km, found_km = re.search(r"5 km with no fix +\d+ +(\S+) +(\S+)", outcome.out).groups()
    assert 215.97 < float(true_km) < 216
    assert abs(float(found_km) - float(true_km)) < 0.006

    words = outcome.out.splitlines()[-1].split()[2:]
    assert chainage(*words).status == 0
    page = (tmp_path / "report.html").read_text()
    for event in ("Satellite fixes rejected", "Wheel slip", "Loop L1 occupied", "Next signal at"):
        assert f"<td>{event}" in page
    assert re.search(r"<td>206\.700<td>\d+<td>The antenna passes crossing Mill Lane", page)
    assert 'class="line permitted" d=' in page
    assert "Rejected fixes, metres from the estimate" in page
    assert "brake called for" not in page
    assert set(re.findall(r"Speed not supervised \((.*?)\)", page)) <= {"no_position"}


def test_the_demo_plays_in_the_cab_until_it_is_stopped_and_leaves_no_files(tmp_path):
    with subprocess.Popen(
        [*COMMAND, "demo", "--cab"],
        env=environment(TMPDIR=str(tmp_path)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as demo:
        try:
            address = next(m[0] for line in demo.stdout if (m := re.search(r"http://\S+/", line)))
            with urlopen(address, timeout=60) as answer:
                assert b"<html" in answer.read()
        finally:
            demo.send_signal(signal.SIGTERM)
        assert demo.wait(60) == 0
    assert not list(tmp_path.glob("chainage-demo-*"))
