"""Planners' scripts read the fund's JSON, so no key of version 1 may go or change its meaning."""

import json
from pathlib import Path

SECTIONS = "from,to,km,freight,paths\nA,B,10,yes,2\nB,C,5.5,yes,\nA,C,12,no,\n"
FLOWS = "from,to,pairs,category\nA,C,2,through\nB,A,1,transfer\n"


def test_every_key_of_version_1_is_still_written(chainage, tmp_path):
    frozen = json.loads(Path(__file__).with_name("fund-result-1.json").read_bytes())
    (tmp_path / "sections.csv").write_text(SECTIONS)
    (tmp_path / "flows.csv").write_text(FLOWS)
    tables = ["--sections", tmp_path / "sections.csv", "--flows", tmp_path / "flows.csv"]
    assert chainage("fund", *tables, "-o", tmp_path / "fund.json").status == 0
    result = json.loads((tmp_path / "fund.json").read_bytes())
    assert (result["v"], result["length"]) == (frozen.pop("v"), frozen.pop("length"))
    for name, rows in frozen.items():
        for old, new in zip(rows, result[name], strict=True):
            assert {key: new[key] for key in old} == old
