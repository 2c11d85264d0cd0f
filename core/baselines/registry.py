"""Every kind of baseline. A new one is its own file, and a line here."""

from core.baselines.forecast import Forecast
from core.baselines.given import Given
from core.baselines.model import BaselineModel
from core.baselines.population import Population
from core.baselines.seasonal import Seasonal
from core.baselines.share import Share

MODELS: dict[str, type[BaselineModel]] = {
    "share": Share,
    "seasonal": Seasonal,
    "forecast": Forecast,
    "population": Population,
    "given": Given,
}
