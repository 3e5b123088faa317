"""What would change the future: rates scaled, shifted or set over some ages and years."""

from jaxpop.inference.scenarios.change import Change
from jaxpop.inference.scenarios.scenario import Scenario

__all__ = ["Change", "Scenario"]
