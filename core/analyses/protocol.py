"""What every analysis offers."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Self

from core.calibration.result import Calibrator
from core.config import Config
from core.geography.maps import Map
from core.streams.feed import Feed
from core.streams.settings import StreamConfig

if TYPE_CHECKING:
    from core.plans.monitor_config import MonitorConfig


@dataclass(frozen=True, slots=True)
class Inputs:
    """The stream as an analysis is given it."""

    stream: StreamConfig
    map: Map | None
    feed: Feed
    today: date
    calibrator: Calibrator
    progress: Callable[[float], None]
    """Takes the share that is done. It raises once the analysis has been cancelled."""


class Analysis(Config):
    """An analysis's settings, and the way to run it."""

    @abstractmethod
    def filled(
        self, stream: StreamConfig, map_: Map | None, monitors: Mapping[str, "MonitorConfig"]
    ) -> Self:
        """With its defaults, and status alone. Raises ConfigError if the stream does not suit."""

    @abstractmethod
    def run(self, inputs: Inputs) -> Mapping[str, object]:
        """The result, as a record of its own. Raises ConfigError if the data do not suffice.

        Whatever is about single cases goes under `local`, which only admin keys are shown.
        """
