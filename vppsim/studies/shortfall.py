"""Splits a controller's shortfall from the optimum, by running it again on perfect forecasts."""

from dataclasses import dataclass, replace

from vppsim.jobs.assembly import forecast_settings
from vppsim.scenario import varied
from vppsim.studies.batch import Batch
from vppsim.studies.keys import Values, join_key, then
from vppsim.studies.record import Part, Shortfall
from vppsim.studies.tasks import Case

COLUMNS = ("shortfall_horizon", "shortfall_price", "shortfall_volume", "shortfall_interaction")
_LABELS = ("short horizon", "price error", "volume error", "interaction")


@dataclass(frozen=True)
class Reruns:
    """The keys of the runs in which these forecasts are perfect."""

    prices: str
    volumes: str
    both: str


def add_reruns(batch: Batch, case: Case, key: str) -> Reruns:
    scenario = varied(batch.scenario, case.values)
    methods, prices = forecast_settings(scenario), scenario.settings.plant.price_series
    uncertain = [
        name
        for name in scenario.settings.plant.series
        if scenario.inputs.series[name].known != "always"
        and (methods[name].method != "perfect" or methods[name].error.distorts)
    ]
    own: Values = {}
    if scenario.settings.controller.kind == "naive":
        # This kind overrides every method, so it is spelt out as what it stands for.
        own = {
            join_key(["forecast", name]): methods[name].model_dump(exclude_none=True) for name in uncertain
        }
        own["controller.kind"] = "deterministic"

    def perfected(names: list[str]) -> str:
        perfect = {join_key(["forecast", name]): {"method": "perfect"} for name in names}
        return batch.add_or_fail(replace(case, values=then(case.values, own | perfect))) if names else key

    return Reruns(
        perfected([name for name in uncertain if name in prices]),
        perfected([name for name in uncertain if name not in prices]),
        perfected(uncertain),
    )


def split(name: str, optimum: float, own: float, prices: float, volumes: float, both: float) -> Shortfall:
    """From the profits of the optimum, the controller, and its three reruns."""
    amounts = (optimum - both, prices - own, volumes - own, (both - prices) - (volumes - own))
    parts = [
        Part(label=label, amount=round(one, 6) + 0.0) for label, one in zip(_LABELS, amounts, strict=True)
    ]
    return Shortfall(controller=name, total=round(optimum - own, 6), parts=parts)
