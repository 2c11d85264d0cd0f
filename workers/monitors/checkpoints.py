"""Where a pass resumes, and the checkpoints it leaves behind."""

import hashlib
from typing import Any

import orjson

from app.store.checkpoints import catalogue, snapshots
from app.store.checkpoints.cache import PieceCache
from app.store.checkpoints.catalogue import Checkpoint
from app.store.monitors import Monitor
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.calibration.result import METHOD
from core.monitors import checkpoint_schedule
from core.monitors.carrying_over import Basis
from core.monitors.passes import Pass
from core.numerics.arrays import State
from core.streams import calendar
from core.streams.calendar import BEFORE_ALL


def fingerprint(format_: int, stream: Stream, config: dict[str, Any]) -> str:
    """Of all that checkpoints depend on besides the data."""
    zones = config["zones"]
    inputs = [
        format_,
        METHOD,
        config,
        stream.config.for_monitors(),
        stream.map.digest_for(zones["shape"]) if stream.map and zones else None,
    ]
    return hashlib.sha256(orjson.dumps(inputs)).hexdigest()


class Checkpoints:
    """One pass's checkpoints.

    On a stream that expires, the oldest is its `floor`: the state after the last step whose
    observations are to be deleted. It is kept in SQL, and stands for them from then on. The monitor
    forgets the single cases as it passes there, so no later checkpoint holds one either.
    """

    def __init__(self, cache: PieceCache, stream: Stream, monitor: Monitor) -> None:
        self._cache = cache
        self._monitor = monitor
        self._stream = stream
        self.fingerprint = fingerprint(snapshots.FORMAT, stream, monitor.config)
        self._is_carried_over = False
        self._anonymous_before = BEFORE_ALL
        self.position = 0
        self.horizon = BEFORE_ALL
        self.floor = 0
        self.end = 0
        """The position that the pass will reach."""
        self.due: set[int] = set()
        """The positions at which the pass should leave checkpoints."""
        expiry = stream.expires_before
        self._boundary = calendar.midnight(expiry) if expiry else BEFORE_ALL
        self._durable: set[int] = set()
        self._old: list[Checkpoint] = []
        self._new: list[Checkpoint] = []
        self._pieces: dict[bytes, bytes] = {}
        self._newest: snapshots.Snapshot | None = None

    def restore(self, connection: Connection, run: Pass, earliest: int | None, since: int) -> bool:
        """The last one that needs no data from before time `since`, and that no change since time
        `earliest` has outdated. Returns whether there is one."""
        monitor = self._monitor
        if monitor.fingerprint == self.fingerprint:
            stored = catalogue.of_monitor(connection, monitor.id)
            # No row is taken from before the floor, so nothing outdates it.
            floor = [c.horizon for c in stored if c.position == monitor.details.get("floor")]
            valid = None if earliest is None else max(earliest, since, *floor)
            self._old = [
                checkpoint
                for checkpoint in stored
                if since <= checkpoint.horizon <= (checkpoint.horizon if valid is None else valid)
                and checkpoint.position <= run.resumable
            ]
        while self._old:
            checkpoint = self._old[-1]
            snapshot = self._snapshot(connection, checkpoint)
            is_floor = checkpoint.position == monitor.details.get("floor")
            if snapshot and (state := snapshot.state()) and (is_floor or run.can_resume(state)):
                run.monitor.restore(state)
                self.position, self.horizon = checkpoint.position, checkpoint.horizon
                self._anonymous_before = checkpoint.horizon
                self._newest, self._pieces = snapshot, dict(snapshot.pieces)
                return True
            self._old.pop()
        return False

    def _snapshot(
        self, connection: Connection, checkpoint: Checkpoint
    ) -> snapshots.Snapshot | None:
        snapshot = self._cache.fetch(self._monitor.id, checkpoint.manifest)
        if snapshot is None and checkpoint.durable:
            pieces = catalogue.durable_pieces(connection, self._monitor.id, checkpoint)
            snapshot = checkpoint.manifest.unpacked(pieces)
        return snapshot

    def stored_floor(self, connection: Connection, since: int) -> tuple[Checkpoint, State] | None:
        """Under whatever settings it was made, if it needs no data from before this time."""
        floor = self._monitor.details.get("floor")
        for checkpoint in catalogue.of_monitor(connection, self._monitor.id):
            is_floor = checkpoint.position == floor and checkpoint.horizon >= since
            if is_floor and (snapshot := self._snapshot(connection, checkpoint)):
                return checkpoint, snapshot.state()
        return None

    def go_on_from(self, floor: Checkpoint, is_anonymous: bool) -> None:
        """The monitor has taken over what it could of this floor, which is then saved anew."""
        self.position, self.horizon, self._is_carried_over = floor.position, floor.horizon, True
        self._anonymous_before = floor.horizon if is_anonymous else BEFORE_ALL

    def plan(self, run: Pass) -> None:
        """Decide which are due, before the first step."""
        self.floor = self._monitor.details.get("floor", 0) if self.position else 0
        if is_moving := self.horizon < self._boundary:
            self.floor = run.steps_before(self._boundary, self.horizon)
        if self.floor == self.position > 0 and (is_moving or self._is_carried_over):
            self._old = self._old[:-1]
            self.mark(run, self.horizon)
        self.end = run.length(self.horizon)
        wanted = checkpoint_schedule.wanted(min(self.end, run.resumable))
        floors = {self.floor} - {0}
        self.due = {position for position in wanted if position > self.floor} | floors
        self._durable = {p for p in self.due if p % run.durable_every == 0} | floors

    def mark(self, run: Pass, horizon: int) -> None:
        position, basis = run.monitor.position, State()
        if position == self.floor:  # nothing lies between it and the boundary, or ever will
            horizon = max(horizon, self._boundary)
            run.monitor.forget(self._anonymous_before, horizon)
            basis = Basis.of(run.config, self._stream.config, self._stream.map).state()
        self._newest = snapshots.take(run.monitor.state() | basis, self._newest)
        self._pieces |= self._newest.pieces
        self._new.append(Checkpoint(position, horizon, self._newest.manifest, False))

    def store(self, connection: Connection) -> None:
        positions = [checkpoint.position for checkpoint in self._old + self._new]
        useful = checkpoint_schedule.serving(positions, self.due)
        # Ties between events can leave a durable position without a checkpoint of its own.
        covered = [checkpoint.position for checkpoint in self._old if checkpoint.durable]
        candidates = covered + [checkpoint.position for checkpoint in self._new]
        durable = checkpoint_schedule.serving(candidates, self._durable)
        self._old = [old for old in self._old if old.position in useful | durable]
        self._new = [new._replace(durable=new.position in durable) for new in self._new]
        catalogue.replace(connection, self._monitor.id, self._old, self._new, self._pieces)

    def share(self) -> None:
        """Hand the pieces to Redis, once `store` has been committed."""
        manifests = [checkpoint.manifest for checkpoint in reversed(self._old + self._new)]
        self._cache.keep(self._monitor.id, manifests, self._pieces)
        if self._newest:
            self._cache.remember(self._monitor.id, self._newest)
