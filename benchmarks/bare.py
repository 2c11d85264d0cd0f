"""The least that a FastAPI service can do with posted counts: commit them to the same table."""

import os
from datetime import date
from typing import Any

from fastapi import FastAPI

from app.store.sql.database import Database
from app.store.sql.inserts import insert_rows
from app.store.sql.tables import counts
from core.streams.observations import Count

app = FastAPI()
database = Database(os.environ["EPIVIGIA_DATABASE_URL"])


@app.get("/healthz")
def alive() -> None:
    return None


@app.post("/{stream_id}", status_code=202)
def post_counts(stream_id: int, rows: list[dict[str, Any]]) -> dict[str, int]:
    found = [
        Count(date.fromisoformat(row["period"]).toordinal(), row["region"], "", "", row["count"])
        for row in rows
    ]
    with database.write() as connection:
        insert_rows(connection, counts, [(stream_id, *row, 1) for row in found], replace=True)
    return {"received": len(rows)}
