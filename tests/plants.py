"""Small scenarios for tests, and seeded random ones."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

import vppsim

MONDAY = date(2024, 1, 1)
EXACT = {"gap": 0.0, "node_limit": 100_000}


def hourly(values, start=MONDAY, timezone="UTC", minutes=60):
    times = pd.date_range(pd.Timestamp(start, tz=timezone), periods=len(values), freq=f"{minutes}min")
    return pd.Series(np.asarray(values, float), times)


def small(price, series=None, *, start=MONDAY, timezone="UTC", step_minutes=60, history_days=0, **tables):
    """Hourly values from `history_days` before `start`. By default the controller knows them all."""
    first = start - timedelta(history_days)
    data = {
        name: hourly(values, first, timezone) for name, values in {"price": price, **(series or {})}.items()
    }
    base = {
        "time": {
            "start": start,
            "end": data["price"].index[-1].date(),
            "timezone": timezone,
            "step_minutes": step_minutes,
        },
        "series": data,
        "market": {"price": "price", "imbalance": {"spread": 0.5}},
        "controller": {"kind": "perfect"},
        "solver": EXACT,
    }
    return vppsim.build_scenario(base | tables)


def prices(days, base, *spans):
    """`base` throughout, but for each (first hour, hour after the last, price)."""
    values = np.full(24 * days, float(base))
    for first, stop, price in spans:
        values[first:stop] = price
    return values


def store(**keys):
    return {"kind": "storage", "capacity_mwh": 10, "charge_mw": 5, "discharge_mw": 5} | keys


def gas(**keys):
    return {"kind": "thermal", "min_mw": 2, "max_mw": 4, "cost_curve": [[4, 50]]} | keys


def wind(**keys):
    return {"kind": "renewable", "capacity_mw": 10, "available_mw": "wind"} | keys


def contract(**keys):
    return {
        "kind": "bilateral",
        "power_mw": 4,
        "price": 60,
        "tolerance": 0.25,
        "deviation_penalty": 500,
    } | keys


def dam(**keys):
    """0.0098 × 1 × 102.04 m gives 1 MW for each m³/s."""
    plant = {
        "head_m": 1 / 0.0098,
        "efficiency": 1,
        "max_flow_m3s": 10,
        "max_volume_m3": 0,
        "initial_volume_m3": 0,
    }
    return plant | keys


class Scripted:
    """Bids and plans the same every day."""

    def __init__(self, bid=0.0, **plan):
        self.bid, self.plan = bid, plan

    def decide(self, observation):
        return vppsim.Decision(self.bid, self.plan)


def random_tables(seed, days=4, history_days=16):
    """A plant of random parts, on synthetic data, at a random step, often across a clock change."""
    rng = np.random.default_rng(seed)
    pick, between = (
        (lambda *options: options[rng.integers(len(options))]),
        (lambda a, b: float(rng.uniform(a, b))),
    )
    start, timezone = pick(date(2024, 3, 29), date(2024, 10, 25), date(2023, 12, 30)), "Europe/Berlin"
    hours = np.arange((days + history_days) * 24 + 2)

    def wander(size):
        return np.convolve(rng.normal(size=len(hours) + 11), np.ones(12), "valid") * size / 12**0.5

    price = 45 + 35 * np.sin(hours * 2 * np.pi / 24) + wander(25)
    values = {
        "price": price,
        "long": price - rng.exponential(10, len(hours)),
        "short": price + rng.exponential(10, len(hours)),
        "wind": (4 + wander(3)).clip(0, 11),
        "demand": (2 + wander(0.5)).clip(0.2, 3.5),
        "inflow": (3 + wander(1)).clip(1.1),
        "owed": 2 + np.cos(hours * 2 * np.pi / 24),
    }
    capacity, least = between(2, 30), pick(0, 1, 2.5)
    assets = {
        "wind": wind(variable_cost=pick(0, 8)),
        "store": store(
            capacity_mwh=capacity,
            initial_mwh=between(0, capacity),
            charge_mw=between(1, 6),
            charge_efficiency=between(0.7, 1),
            discharge_efficiency=pick(1, 0.9),
            wear_cost=pick(0, 3),
        ),
        "gas": gas(
            min_mw=least,
            max_mw=5,
            cost_curve=pick([[3, 40], [5, 55]], [[3, 60], [4, 35], [6, 50]]),
            no_load_cost=pick(0, 30),
            start_cost=pick(0, 90),
            ramp_mw_per_h=pick(1.5, 3, 20),
            min_up_hours=pick(0, 2.5, 7),
            min_down_hours=pick(0, 3),
        ),
        "town": {"kind": "load", "demand_mw": "demand"},
        "river": {
            "kind": "cascade",
            "plants": {
                "low": dam(max_flow_m3s=5, max_volume_m3=20_000, initial_volume_m3=5_000),
                "top": dam(
                    min_flow_m3s=1,
                    max_flow_m3s=4,
                    max_volume_m3=50_000,
                    initial_volume_m3=20_000,
                    inflow_m3s="inflow",
                    downstream="low",
                    delay_hours=pick(0, 2, 3),
                ),
            },
        },
    }
    terms = contract(
        power_mw=pick(3, "owed"),
        tolerance=pick(0, 0.2),
        balance_period=pick("day", "week", "month"),
        deviation_penalty=pick(0, 150),
    )
    first = start - timedelta(history_days)
    return {
        "seed": seed,
        "time": {
            "start": start,
            "end": start + timedelta(days - 1),
            "timezone": timezone,
            "step_minutes": pick(60, 60, 30),
        },
        "series": {name: hourly(one, first, timezone) for name, one in values.items()},
        "market": {
            "price": "price",
            "imbalance": pick(
                {"spread": 0.2}, {"long": "long", "short": "short"}, {"long": "long", "short": "long"}
            ),
        },
        "assets": {name: asset for name, asset in assets.items() if rng.random() < 0.75},
        "contracts": {"deal": terms} if rng.random() < 0.8 else {},
        "grid": pick({}, {"export_mw": 11, "import_mw": 5}),
        "solver": {"node_limit": 20},
    }
