"""The messages that fill a release's saved database.

`python -m tests.releases.hospital_story PROGRAM FOLDER` saves it from the `epivigia` of a release.
"""

import lzma
import sys
import tempfile
from pathlib import Path

from tests.support import service
from tests.support.hospitals import FLU, ZIPS
from tests.support.messages import adt, bundle, condition, detected, result
from tests.support.service import Server, finished

SAVED = "hospitals.db.xz"
FLU_STREAM = {"kind": "events", "map": "zips", "clock": "data"}
VISIT = adt(visit="v1^^^General&111&NPI")
RESULT = result(filler="7001^North^1.2.3^ISO", specimen="^s1")
NAMED = {"identifier": [{"system": "urn:example", "value": "1"}]}
ROW = {"id": "0123456789abcdef" * 2, "time": "2024-01-02", "region": "74852", "source": "sheet"}


def begin(client):
    """Five cases, one of them moved, and a visit that is none. `once` has lost its definition."""
    client.ok("PUT", "/maps/zips", {"regions": ZIPS})
    for name in ("flu", "once"):
        client.ok("PUT", f"/streams/{name}", FLU_STREAM | {"case_definition": FLU})
    moved = VISIT.replace("A04", "A08").replace("02130", "60601")
    cancelled = adt("A11", visit="v2", sent="20240106")
    for text in (VISIT, moved, RESULT, cancelled):
        client.ok("POST", "/hl7", text, answer="receipt")
    client.ok("POST", "/fhir", bundle(condition(**NAMED), detected(**NAMED)), source="clinic")
    client.ok("PUT", "/streams/once", FLU_STREAM)
    client.ok("PUT", "/streams/rows", FLU_STREAM)
    for name in ("flu", "rows"):
        client.ok("POST", f"/streams/{name}/events", ROW)
    knox = {"kind": "knox_test", "radius": 1, "lag": 1, "local": True}
    assert finished(client, client.ok("POST", "/streams/flu/analyses", knox))["result"]["local"]


if __name__ == "__main__":
    service.EPIVIGIA = sys.argv[1]
    with tempfile.TemporaryDirectory() as scratch:
        folder, backup = Path(scratch) / "data", Path(scratch) / "backup.db"
        with Server(folder) as server:
            begin(server.client)
        assert service.epivigia("backup", "--data", folder, backup).returncode == 0
        (Path(sys.argv[2]) / SAVED).write_bytes(lzma.compress(backup.read_bytes()))
