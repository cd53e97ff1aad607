"""An ARMA(1, 1) model of a regression's hourly errors, fitted by statsmodels."""

from dataclasses import dataclass, replace

import numpy as np

from forecasts.methods.arma import Arma
from sim.basics.arrays import Array

MIN_HOURS = 7 * 24
OUTLIER = 3  # errors are clipped at this many mean absolute errors


@dataclass(frozen=True)
class ErrorModel:
    """Predicts the next errors by error[t] = ar · error[t−1] + shock[t] + ma · shock[t−1].

    The regression has already seen the latest values, so less of an error carries across a gate than
    within a day. So only the share `trust` of the ARMA's forecast is used, which is learnt from past gates.
    """

    arma: Arma
    limit: float  # spikes are cut here
    trust: float = 1.0

    @classmethod
    def fit(cls, errors: Array) -> "ErrorModel | None":
        """Fits the model to whole days of errors, each from its own gate, with zeros where there are none.

        Returns None with too few errors, or if the ARMA cannot be fitted.
        """
        count = np.count_nonzero(errors)
        if count < MIN_HOURS:
            return None
        limit = OUTLIER * float(np.abs(errors).sum() / count)
        errors = errors.clip(-limit, limit)
        arma = Arma.fit(errors, ar_order=1, ma_order=1)
        if arma is None:
            return None
        model = cls(arma, limit)
        days = errors.reshape(-1, 24)
        expected = model.forecast(days[:-1], 24)
        # Few days can mislead, so half of the measured share is used.
        share = (expected * days[1:]).sum() / ((expected**2).sum() + 1e-300)
        return replace(model, trust=float(np.clip(share / 2, 0.1, 1)))

    def forecast(self, errors: Array, hours: int) -> Array:
        """The errors to expect in the `hours` that follow `errors`, along the last axis."""
        past_shocks = self.arma.shocks(errors.clip(-self.limit, self.limit))
        no_shocks = np.zeros((*errors.shape[:-1], hours))
        continued = self.arma.respond(np.concatenate([past_shocks, no_shocks], axis=-1))
        return self.trust * continued[..., -hours:]
