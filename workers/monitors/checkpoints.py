"""Where a pass resumes, and the checkpoints it leaves behind."""

import hashlib

import orjson

from app.store.checkpoints import catalogue, snapshots
from app.store.checkpoints.cache import PieceCache
from app.store.checkpoints.catalogue import Checkpoint
from app.store.monitors import Monitor
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.calibration.result import METHOD
from core.monitors import checkpoint_schedule
from core.monitors.passes import Pass
from core.streams.calendar import BEFORE_ALL


class Checkpoints:
    """One pass's checkpoints."""

    def __init__(self, cache: PieceCache, stream: Stream, monitor: Monitor) -> None:
        self._cache = cache
        self._monitor = monitor
        inputs = [
            snapshots.FORMAT,
            METHOD,
            monitor.config,
            stream.config.for_monitors(),
            stream.map.digest if stream.map else None,
        ]
        self.fingerprint = hashlib.sha256(orjson.dumps(inputs)).hexdigest()
        self.position = 0
        self.horizon = BEFORE_ALL
        self.due: set[int] = set()
        """The positions at which the pass should leave checkpoints."""
        self._durable: set[int] = set()
        self._old: list[Checkpoint] = []
        self._new: list[Checkpoint] = []
        self._pieces: dict[bytes, bytes] = {}

    def resume(self, connection: Connection, run: Pass, earliest: int | None) -> None:
        """Restore the last checkpoint that no change since time `earliest` has outdated."""
        monitor = self._monitor
        if monitor.fingerprint == self.fingerprint:
            self._old = [
                checkpoint
                for checkpoint in catalogue.of_monitor(connection, monitor.id)
                if (earliest is None or checkpoint.horizon <= earliest)
                and checkpoint.position <= run.resumable
            ]
        while self._old:
            checkpoint = self._old[-1]
            pieces = self._cache.fetch(monitor.id, checkpoint.manifest)
            state = checkpoint.manifest.assemble(pieces)
            if state is None and checkpoint.durable:
                pieces = catalogue.durable_pieces(connection, monitor.id, checkpoint)
                state = checkpoint.manifest.assemble(pieces)
            if state is not None:
                run.monitor.restore(state)
                self.position, self.horizon = checkpoint.position, checkpoint.horizon
                self._pieces = pieces
                break
            self._old.pop()
        self.due = checkpoint_schedule.wanted(min(run.length(self.horizon), run.resumable))
        every = run.durable_every
        self._durable = {position for position in self.due if position % every == 0}

    def mark(self, run: Pass, horizon: int) -> None:
        manifest = snapshots.take(run.monitor.state(), self._pieces)
        self._new.append(Checkpoint(run.monitor.position, horizon, manifest, False))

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
