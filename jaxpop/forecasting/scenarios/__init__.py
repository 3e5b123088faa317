"""What would change the future: rates scaled, shifted or set over some ages and years."""

from jaxpop.forecasting.scenarios.change import Change
from jaxpop.forecasting.scenarios.scenario import Scenario

__all__ = ["Change", "Scenario"]
