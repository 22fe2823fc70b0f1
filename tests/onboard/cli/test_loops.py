import csv
import sys

import matplotlib.image
import numpy as np
import pytest

from onboard.occupancy.model import SHIPPED_MODEL
from onboard.occupancy.samples import SHIPPED_SAMPLES, read_samples
from onboard.occupancy.scoring import safe_scorer

HEADER = "change_1,change_2,occupied\n"


def grid(rule):
    steps = [step / 10 for step in range(11)]
    return HEADER + "".join(f"{a},{b},{int(rule(a, b))}\n" for a in steps for b in steps)


def test_the_shipped_model_is_what_training_gives_on_the_shipped_samples(chainage, tmp_path):
    outcome = chainage("loops", "train", SHIPPED_SAMPLES, "-o", tmp_path / "model.toml")
    assert (outcome.status, outcome.err) == (0, "")
    assert "144 of 144 samples right" in outcome.out
    # LAPACK's last bits differ between processors, so the surfaces are compared, not the text.
    side = np.linspace(0, 1, 1001)
    trained, shipped = (
        safe_scorer(path.read_text(), path).scores(side[:, None], side)
        for path in (tmp_path / "model.toml", SHIPPED_MODEL)
    )
    assert np.abs(trained - shipped).max() < 0.01


def test_a_sites_model_is_the_one_whose_surface_is_shown(chainage, tmp_path):
    samples, model, table = (tmp_path / name for name in ("s.csv", "m.toml", "surface.csv"))
    samples.write_text(grid(lambda first, second: first > 0.45 or second > 0.25))
    assert chainage("loops", "train", samples, "-o", model).status == 0
    assert chainage("loops", "surface", "--model", model, "-o", table).status == 0
    rows = csv.DictReader(table.read_text().splitlines())
    states = {(row["change_1"], row["change_2"]): row["occupied"] for row in rows}
    assert len(states) == 101**2
    corners = [("0.40", "0.20"), ("0.50", "0.00"), ("0.00", "0.30"), ("0.20", "0.40")]
    assert [states[corner] for corner in corners] == ["0", "1", "1", "1"]


def test_a_sample_that_the_model_reads_wrongly_is_named_by_its_line(chainage, tmp_path):
    samples = tmp_path / "s.csv"
    samples.write_text(grid(lambda first, second: max(first, second) > 0.35) + "0.1,0.1,1\n")
    outcome = chainage("loops", "train", samples, "-o", tmp_path / "m.toml")
    assert outcome.status == 0 and "read as FREE: 1 (line 123)" in outcome.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "0.1,0.1,0\n0.05,0,0\n", "s.csv: every sample is free"),
        (HEADER + "0.1,0.1,0\n60,10,1\n", "s.csv:3: "),
        (HEADER + "0.1,0.1,0\n0.6,0.1,perhaps\n", "s.csv:3: "),
        ("change_1,occupied\n0.1,0\n", "change_2"),
        (grid(lambda first, second: max(first, second) < 0.15), "Check the labels"),
    ],
    ids=["one class", "per cent", "a word", "one section", "labels swapped"],
)
def test_bad_samples_leave_the_old_model_as_it_was(chainage, tmp_path, text, cause):
    samples, model = tmp_path / "s.csv", tmp_path / "m.toml"
    samples.write_text(text)
    model.write_text("old")
    outcome = chainage("loops", "train", samples, "-o", model)
    assert outcome.status == 2 and cause in outcome.err
    assert model.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_the_picture_shows_a_small_free_corner_in_an_occupied_square(chainage, tmp_path):
    assert chainage("loops", "surface", "-o", tmp_path / "s.png").status == 0
    pixels = matplotlib.image.imread(tmp_path / "s.png")[..., :3]
    blue, red = (
        (np.abs(pixels - matplotlib.colormaps["coolwarm"](end)[:3]) < 0.02).all(axis=2).sum()
        for end in (0.0, 1.0)
    )
    assert blue / red == pytest.approx(0.155**2, rel=0.3)


def test_without_matplotlib_the_surface_is_still_shown_as_text(chainage, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "  0.15 | 0.00  0.00  0.00  0.00  1.00*" in chainage("loops", "surface").out
    outcome = chainage("loops", "surface", "-o", tmp_path / "s.png")
    assert outcome.status == 2 and ".[plots]" in outcome.err and not list(tmp_path.iterdir())


def trained(chainage, tmp_path, text):
    (tmp_path / "samples.csv").write_text(text)
    outcome = chainage("loops", "train", tmp_path / "samples.csv", "-o", tmp_path / "model.toml")
    return outcome, outcome.status == 0 and (tmp_path / "model.toml").read_text()


def test_samples_in_percent_are_the_same_samples(chainage, tmp_path):
    rows = "3{0},2{0},0\n10{0},12{0},0\n40{0},5{0},1\n5{0},45{0},1\n"
    plain = HEADER + "0.03,0.02,0\n0.1,0.12,0\n0.4,0.05,1\n0.05,0.45,1\n"
    texts = (
        plain,
        HEADER + rows.format("%"),
        "change_1 (%),change_2 (%),occupied\n" + rows.format(""),
    )
    for text in texts:
        (tmp_path / "s.csv").write_text(text)
        changes = read_samples(tmp_path / "s.csv").changes
        assert changes.tolist() == [[0.03, 0.02], [0.1, 0.12], [0.4, 0.05], [0.05, 0.45]]
    assert trained(chainage, tmp_path, HEADER + rows.format(""))[0].status == 2


@pytest.mark.parametrize("rows", ["0.15,0.15,0\n0.8,0.8,1\n", "0.02,0.13,0\n0.9,0,1\n0,0.5,1\n"])
def test_a_few_samples_free_nothing_that_the_shipped_model_calls_occupied(chainage, tmp_path, rows):
    outcome, text = trained(chainage, tmp_path, HEADER + rows)
    side = np.linspace(0, 1, 1001)
    new, shipped = (safe_scorer(each, "").scores(side[:, None], side) for each in (text, None))
    assert not ((new < 0.5) & (shipped >= 0.5)).any()
    assert (outcome.err, "Against the shipped model they moved by" in outcome.out) == ("", True)


def test_a_free_place_that_no_sample_is_near_is_warned_of(chainage, tmp_path):
    outcome, _ = trained(chainage, tmp_path, HEADER + "0.4,0,0\n0,0.4,0\n0.5,0,1\n0,0.5,1\n")
    assert "now reads as free, and no free sample is near it" in outcome.err
