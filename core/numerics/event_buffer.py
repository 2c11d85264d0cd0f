"""The events that a point detector remembers."""

import numpy as np

from core.numerics.arrays import Floats, Ints, State


class EventBuffer:
    """The last `history` events and the ones being taken, in order, from `begin` to `end`.

    The arrays have room to spare, so that taking one event does not move all the others.
    """

    def __init__(self, history: int) -> None:
        self.history = history
        self.points = np.zeros((3, 0))
        """By axis, then event."""
        self.times = np.zeros(0, dtype=np.int64)
        self.scores = np.zeros(0)
        self.begin = self.end = 0
        self._seen = 0

    def extend(self, points: Floats, times: Ints) -> int:
        """Forget what the new events will not need, add them, and return the first's position."""
        self.begin = max(self.begin, self.end - self.history)
        if self.end + len(times) > len(self.times):
            self._move(len(times))
        first, self.end = self.end, self.end + len(times)
        self.points[:, first : self.end] = points.T
        self.times[first : self.end] = times
        self._seen += len(times)
        return first

    def _move(self, coming: int) -> None:
        kept, count = slice(self.begin, self.end), self.end - self.begin
        room = coming + count // 4 + 64
        self.points = np.concatenate([self.points[:, kept], np.zeros((3, room))], axis=1)
        self.times = np.concatenate([self.times[kept], np.zeros(room, dtype=np.int64)])
        self.scores = np.concatenate([self.scores[kept], np.zeros(room)])
        self.begin, self.end = 0, count

    @property
    def _remembered(self) -> slice:
        return slice(max(self.begin, self.end - self.history), self.end)

    def remembered(self) -> tuple[Floats, Ints]:
        return self.points[:, self._remembered].T.copy(), self.times[self._remembered].copy()

    @property
    def nbytes(self) -> int:
        return self.points.nbytes + self.times.nbytes + self.scores.nbytes

    def state(self) -> State:
        """Rings, in which the n-th event ever lies at n modulo `history`."""
        points, times = self.remembered()
        arrays: State = {"points": points, "times": times, "scores": self.scores[self._remembered]}
        rings = {name: np.roll(array, self._seen, axis=0) for name, array in arrays.items()}
        return rings | {"seen": np.array([self._seen])}

    @staticmethod
    def holding(state: State, points: Floats, times: Ints) -> State:
        """A state with these events in the place of its own."""
        seen = int(state["seen"][0])
        return state | {"points": np.roll(points, seen, axis=0), "times": np.roll(times, seen)}

    def restore(self, state: State) -> None:
        seen = int(state["seen"][0])
        points, times, scores = (
            np.roll(state[name], -seen, axis=0) for name in ("points", "times", "scores")
        )
        self.extend(points, times)
        self.scores[: self.end] = scores
        self._seen = seen
