"""When a preconditioner is worth renewing or rebuilding, as the matrix moves away from the one it was built for."""

import math
from typing import Literal

from .stages import Forecast

Remedy = Literal["renew", "rebuild"]

_MOST_UNTRIED = 8  # updates after which M is renewed without trying the old one


class Upkeep:
    """The accounts of one stage since it was built. Each rate is work for a decimal digit of one right-hand side."""

    def __init__(self, forecast: Forecast) -> None:
        self.forecast = forecast
        self.built_rate = self.renewed_rate = self.rate = math.nan
        self.is_stale = self.is_renewed = self.is_due = False
        self.lost_to_values = self.lost_to_structure = 0.0
        self.work = self.solves = 0.0  # in all, with the renewals
        self._epoch, self._cycle, self._epochs = 0.0, forecast.renewal, 0  # since the last update, and renewal
        self._untried, self._patience = 0, 1

    def count(self, work: float, solves: float, digits: float) -> None:
        """A finished run."""
        self.work, self.solves, self._epoch = self.work + work, self.solves + solves, self._epoch + work
        if digits < 0.5:  # too short to tell a rate
            return
        self.rate = work / solves / digits
        if self.is_stale and self.rate > self.renewed_rate:
            self.lost_to_values += work * (1 - self.renewed_rate / self.rate)
        elif not self.is_stale:
            self.renewed_rate = self.rate
            self.built_rate = self.built_rate if self.is_renewed else self.rate
        if self.renewed_rate > self.built_rate:
            self.lost_to_structure += (self.renewed_rate - self.built_rate) * solves * digits

    def matrix_changed(self) -> None:
        """The mean cost of a step, with its share of the renewal, is least if M is renewed once a step costs more."""
        self._cycle, self._epochs = self._cycle + self._epoch, self._epochs + 1
        self.is_due |= self._epoch > self._cycle / self._epochs or self._untried > 0
        self._epoch, self.is_stale = 0.0, True

    def renewed(self) -> None:
        # If an old M has failed at once, it is tried again ever more rarely.
        if self._untried:
            self._untried -= 1
        elif self._epochs <= (2 if self.is_due else 1):
            self._untried, self._patience = self._patience, min(2 * self._patience, _MOST_UNTRIED)
        else:
            self._patience = 1
        self.work, self._cycle, self._epochs = self.work + self.forecast.renewal, self.forecast.renewal, 0
        self.is_stale, self.is_due, self.is_renewed = False, False, True
        self.lost_to_values, self.rate, self._epoch = 0.0, self.renewed_rate, 0.0

    def rebuilt(self) -> None:
        self.renewed()
        self.is_renewed, self.lost_to_structure = False, 0.0

    def remedy(self, remaining: float, digits: float) -> Remedy | None:
        """What would cost less than this remaining work, and what has been lost so far. digits are those it gains."""
        setup, renewal, solve = self.forecast
        renewed, built = (solve if math.isnan(rate) else rate * digits for rate in (self.renewed_rate, self.built_rate))
        if self.is_stale:
            if not (self.is_due or remaining + self.lost_to_values > renewal + renewed):
                return None
            return "rebuild" if self.lost_to_structure > setup - renewal else "renew"
        return "rebuild" if self.is_renewed and remaining + self.lost_to_structure > setup + built else None
