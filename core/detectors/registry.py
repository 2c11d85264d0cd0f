"""Every detector, by its configuration. A new one is its own file and a line in this union."""

from typing import Annotated

from pydantic import Field

from core.detectors.alr import AlrConfig
from core.detectors.bayes_factor import BayesFactorConfig
from core.detectors.config import AreaDetectorConfig, PointDetectorConfig
from core.detectors.knox_cusum import KnoxCusumConfig
from core.detectors.multiscale import MultiscaleConfig
from core.detectors.point_shiryaev_roberts import PointShiryaevRobertsConfig
from core.detectors.posterior import PosteriorConfig
from core.detectors.scan import ScanConfig
from core.detectors.shiryaev_roberts import ShiryaevRobertsConfig
from core.detectors.surface import SurfaceConfig

__all__ = ["AreaDetectorConfig", "DetectorConfig", "PointDetectorConfig"]

DetectorConfig = Annotated[
    MultiscaleConfig
    | ShiryaevRobertsConfig
    | AlrConfig
    | BayesFactorConfig
    | PosteriorConfig
    | ScanConfig
    | KnoxCusumConfig
    | SurfaceConfig
    | PointShiryaevRobertsConfig,
    Field(discriminator="kind"),
]
