"""A run's verdicts as text, as JSON and as JUnit XML."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import msgspec
import numpy as np

from onboard import __version__
from onboard.offline.bench.checks import Check
from onboard.offline.bench.session import Session

VERSION = 1
NOT_IN_XML = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def passed(checks: Sequence[Check]) -> bool:
    return all(check.result != "fail" for check in checks)


def own_lateness_s(session: Session) -> float:
    """How late the bench itself sent its sentences, at p99."""
    return float(np.percentile(session.lateness_s or [0], 99))


def as_text(checks: Sequence[Check]) -> str:
    width = max(len(check.name) for check in checks)
    lines = [f"{c.result.upper():5} {c.name:{width}}  {c.detail}" for c in checks]
    failed = [check.name for check in checks if check.result == "fail"]
    lines.append(f"The device failed: {', '.join(failed)}." if failed else "The device passed.")
    return "\n".join(lines)


def as_json(journey: Path, session: Session, checks: Sequence[Check]) -> bytes:
    report = {
        "kind": "bench-report",
        "version": VERSION,
        "chainage": __version__,
        "passed": passed(checks),
        "journey": _printable(str(journey)),
        "from_s": session.script.from_s,
        "to_s": round(session.ended_s, 3),
        "frames": session.watch.frames,
        "bench_lateness_p99_s": round(own_lateness_s(session), 4),
        "faults": [fault._asdict() for fault in session.script.faults],
        "checks": [msgspec.structs.replace(c, detail=_printable(c.detail)) for c in checks],
        "timeline": [
            {"t": round(t, 2), "signs": sorted(signs)} for t, signs in session.watch.changes[1:]
        ],
    }
    return msgspec.json.format(msgspec.json.encode(report)) + b"\n"


def as_junit(journey: Path, session: Session, checks: Sequence[Check]) -> bytes:
    results = [check.result for check in checks]
    suites = Element("testsuites")
    suite = SubElement(
        suites,
        "testsuite",
        name=_printable(f"chainage bench {journey}"),
        tests=str(len(checks)),
        failures=str(results.count("fail")),
        errors="0",
        skipped=str(results.count("skip")),
        time=f"{session.ended_s - session.script.from_s:.3f}",
    )
    for check in checks:
        case = SubElement(suite, "testcase", classname="chainage.bench", name=check.name)
        if check.result == "pass":
            SubElement(case, "system-out").text = _printable(check.detail)
        else:
            tag = "failure" if check.result == "fail" else "skipped"
            SubElement(case, tag, message=_printable(check.detail))
    indent(suites)
    return tostring(suites, encoding="utf-8", xml_declaration=True) + b"\n"


def _printable(text: str) -> str:
    """A file's name may hold bytes that neither XML nor UTF-8 can carry."""
    return NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", text)
