"""Calibrations, kept under the digest of their inputs."""

from collections.abc import Callable

from sqlalchemy import select

from app.store.sql.database import Database, now
from app.store.sql.inserts import insert_rows
from app.store.sql.tables import calibrations
from core.calibration.result import Calibration, Calibrator, Simulation, remembering


class CalibrationNeededError(Exception):
    """A threshold is not known yet, and the caller may not take the time to find it."""


def calibrator(database: Database, before_simulating: Callable[[], None]) -> Calibrator:
    """It has transactions of its own: a pass's view is older than the calibrations it makes."""

    def stored(key: str, simulation: Simulation) -> Calibration:
        with database.read() as connection:
            query = select(*calibrations.c[1:-1]).where(calibrations.c.key == key)
            if row := connection.execute(query).first():
                return Calibration(*row)
        before_simulating()
        found = simulation()
        with database.write() as connection:
            insert_rows(connection, calibrations, [(key, *found, now())], replace=True)
        return found

    return remembering(stored)
