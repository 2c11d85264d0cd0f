"""Every detector, by its configuration. A new one is its own file and a line in this union."""

from typing import Annotated

from pydantic import Field

from core.detectors.area.alr import AlrConfig
from core.detectors.area.bayes_factor import BayesFactorConfig
from core.detectors.area.multiscale import MultiscaleConfig
from core.detectors.area.posterior import PosteriorConfig
from core.detectors.area.scan import ScanConfig
from core.detectors.area.shiryaev_roberts import ShiryaevRobertsConfig
from core.detectors.config import AreaDetectorConfig, PointDetectorConfig, SeriesDetectorConfig
from core.detectors.point.knox_cusum import KnoxCusumConfig
from core.detectors.point.point_shiryaev_roberts import PointShiryaevRobertsConfig
from core.detectors.point.surface import SurfaceConfig
from core.detectors.series.count import CountConfig
from core.detectors.series.ears import EarsConfig
from core.detectors.series.farrington import FarringtonConfig

__all__ = ["AreaDetectorConfig", "DetectorConfig", "PointDetectorConfig", "SeriesDetectorConfig"]

DetectorConfig = Annotated[
    MultiscaleConfig
    | ShiryaevRobertsConfig
    | AlrConfig
    | BayesFactorConfig
    | PosteriorConfig
    | ScanConfig
    | FarringtonConfig
    | EarsConfig
    | CountConfig
    | KnoxCusumConfig
    | SurfaceConfig
    | PointShiryaevRobertsConfig,
    Field(discriminator="kind"),
]

RECOMMENDED = MultiscaleConfig()
"""For a monitor that names no detector."""
