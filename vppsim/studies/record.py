"""What a study stores as `study.json`, and what its report is drawn from.

It is plain JSON. Money is in `currency`, shares and rates are fractions, and a figure that does not exist
is None. Names and errors are the user's text, so a page must escape them.
"""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict, cast, get_args

FORMAT = 3

Kind = Literal["compare", "sweep", "size"]
KINDS = get_args(Kind)
RankBy = Literal["rate_of_return", "npv", "irr"]
RANKED_BY: dict[RankBy, str] = {"rate_of_return": "rate of return", "npv": "NPV", "irr": "IRR"}


class Interval(TypedDict):
    """An estimate with its confidence interval. The ends are None where there is too little data for one."""

    value: float
    low: float | None
    high: float | None


class Ranked(TypedDict):
    """A controller of a comparison, or a point of a sweep's grid (the mean over its seeds)."""

    name: str
    profit: float
    difference: Interval  # its profit less the first one's, paired by day; all 0 for the first
    within_noise: bool | None  # whether that interval holds 0; None for the first, or without an interval
    sees_future: bool
    measures: dict[str, float | None]  # by column of results.csv; `Record.measures` has their labels


class Metric(TypedDict):
    """How to show one of the figures that each entry of the ranking has."""

    key: str
    label: str
    unit: str  # the currency, "MWh", "s", "" for a count, or "%" for a fraction that is shown as a percentage


class Pair(TypedDict):
    """The difference in profit between two controllers, paired by day."""

    first: str  # the one that earned more
    second: str
    difference: Interval
    within_noise: bool | None


class ShortfallPart(TypedDict):
    """The amount of a shortfall that has one cause."""

    label: str  # "short horizon", "price error", "volume error" or "interaction"
    amount: float  # may be negative


class Shortfall(TypedDict):
    """How much less than the optimum a controller earns, split by cause."""

    controller: str
    total: float  # the optimum less its profit, and the sum of the parts
    parts: list[ShortfallPart]


class CurvePoint(TypedDict):
    """The profit at one value of a curve's key."""

    label: str  # the varied key's value
    x: float
    profit: Interval  # the mean over seeds; the interval is of its difference from the curve's reference


class Curve(TypedDict):
    """Profit as one key varies and the others are held."""

    key: str
    held: str  # the other keys' values, as "a=1, b=2"; may be empty
    series: str | None  # whose realized MAE is `x`; None if `x` is the key's own value
    x_label: str  # for the axis, with its unit
    unit: str  # of `x`; may be empty
    reference: str  # label of the point that the others are paired with
    points: list[CurvePoint]  # by rising x
    value_per_mae: Interval | None  # profit gained over the period by removing one `unit` of MAE


class DataYear(TypedDict):
    """What a capacity plan is worth if one price or weather year stands for its whole lifetime."""

    name: str
    added_profit: float
    npv: float | None
    irr: float | None


class CapacityPlan(TypedDict):
    """A capacity mix at a growth rate, in one year and under one variant."""

    year: int
    variant: str  # may be empty
    mix: str
    growth: str  # as shown, such as "9%"
    load_growth: str  # as shown, such as "wet 9%, dry 10%"
    capacity: dict[str, float]  # by technology, in the units of `Record.capacity_units`
    investment: float
    profit: float  # of the whole plant, a year
    added_profit: float  # less that of the plant without the investment, unless the measure is the whole
    fixed_cost: float  # a year
    profit_per_mw: float | None  # added profit over added MW
    rate_of_return: float | None
    npv: float | None
    irr: float | None
    payback_years: float | None
    rank: int  # 1 is the best of its year and variant
    data_years: list[DataYear]  # may be empty; the figures above are of their mean
    npv_std: float | None  # the sample standard deviation over them


class RunAccount(TypedDict):
    """What really ran in one of a study's runs."""

    name: str
    key: str  # names its file in `finished/`
    period: str
    seed: int
    controller: str
    feedback: bool  # `controller.feedback`, which the optimizing policies and `rule` use
    solvers: list[str]  # empty if nothing was solved
    forecast_methods: dict[str, str]  # by series


class Failure(TypedDict):
    """A run that failed, or whose settings could not be used."""

    name: str
    error: str


class Record(TypedDict):
    """All of `study.json`. Every key is always there; a list that a kind of study does not use is empty."""

    format: int
    kind: Kind
    title: str
    description: str
    currency: str
    period: str  # such as "2024-01-01 to 2024-12-31"
    runs: int
    confidence: float  # of every interval, such as 0.95
    conclusion: list[str]  # whole sentences, the main one first
    notes: list[str]  # method and caveats, for the foot of the page
    optimum: float | None  # compare
    passive: float | None  # compare
    ranking: list[Ranked]  # compare and sweep; highest profit first
    measures: list[Metric]  # in the order of a table's columns
    pairs: list[Pair]  # compare
    shortfall: list[Shortfall]  # compare
    curves: list[Curve]  # sweep
    plans: list[CapacityPlan]  # size; by year, variant and rank
    capacity_units: dict[str, str]  # size; by technology, such as "MW"
    rank_by: RankBy  # size
    failures: list[Failure]
    vppsim: str | None  # the version that made it; None before format 3
    seed: int | None  # likewise
    ran: list[RunAccount]


def upgraded(study: Mapping[str, Any]) -> Record:
    """A stored study in today's format."""
    if study["format"] == 1:  # it credited a plan with the whole plant's profit
        lacking = {"profit_per_mw": None, "npv": None, "irr": None, "payback_years": None, "fixed_cost": 0.0}
        plans = [plan | lacking | {"added_profit": plan["profit"]} for plan in study["plans"]]
        study = {**study, "format": 2, "plans": plans, "rank_by": "rate_of_return"}
    if study["format"] == 2:  # it had no data years, and did not say what made it
        plans = [plan | {"data_years": [], "npv_std": None} for plan in study["plans"]]
        study = {**study, "format": 3, "plans": plans, "vppsim": None, "seed": None, "ran": []}
    return cast("Record", study)
