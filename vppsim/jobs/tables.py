"""Bids and rehearsed plans as tables. docs/operating.md gives their columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sim.basics.arrays import Columns
from sim.delivery import Delivered
from sim.plant import Plant
from sim.world import Decided
from vppsim.folder.ledger_file import DECIMALS


def tidy(columns: Mapping[str, Any], index: pd.Index) -> pd.DataFrame:
    """Rounded as a ledger is, and with no −0."""
    return pd.DataFrame(columns, index, dtype=float).round(DECIMALS) + 0.0


def delivered_table(plant: Plant, delivered: Sequence[Delivered]) -> Columns:
    """Each part's columns, under the ledger's names."""
    columns = {}
    for name in plant.parts:
        outcomes = [step.outcomes[name] for step in delivered]
        if name in plant.assets:
            columns[f"{name}.power_mw"] = np.array([one.power_mw for one in outcomes])
        for key in outcomes[0].columns:
            columns[f"{name}.{key}"] = np.array([one.columns[key] for one in outcomes])
    return columns


def bid_table(decided: Decided) -> pd.DataFrame:
    """A row for each step, stair of a curve or offer of reserve, and then for each step of each profile."""
    observation, bid = decided.observation, decided.bid
    times = observation.times
    if observation.market in observation.plant.obligations:
        return _offers(decided)
    if bid is None:
        return tidy({"bid_mwh": 0.0}, times if observation.market else times[:0])
    stairs = bid.quantities.shape[1]
    table = tidy({"bid_mwh": bid.quantities.ravel()}, times.repeat(stairs))
    if bid.prices.size:
        floors = np.column_stack([np.full(len(times), -np.inf), bid.prices])
        table["from_price"] = np.where(np.isfinite(floors), floors, np.nan).ravel().round(DECIMALS)
        # Of stairs at one price only the last is ever reached, and one that changes nothing is none.
        table = table[(np.diff(floors, append=np.inf) > 0).ravel()]
        table = table[(table["bid_mwh"].diff() != 0).to_numpy() | ~table.index.duplicated()]
    profiles = [
        tidy({"bid_mwh": mwh, "limit": limit}, times).assign(group=group, profile=profile)
        for group, (quantities_mwh, limits) in enumerate(bid.groups, 1)
        for profile, (mwh, limit) in enumerate(zip(quantities_mwh, limits, strict=True), 1)
    ]
    if not profiles:
        return table
    whole = pd.concat([table, *profiles]).astype({"group": "Int64", "profile": "Int64"})
    return whole[[*table.columns, "group", "profile", "limit"]]


def _offers(decided: Decided) -> pd.DataFrame:
    observation, bid, found = decided.observation, decided.bid, []
    for block in observation.products if bid else ():
        assert bid
        for price, mw in zip(bid.prices[block.start], bid.quantities[block.start], strict=True):
            if mw > 1e-9:
                found.append((block.start, len(block) * observation.step_hours, mw, price))
    starts, *columns = np.array(found).reshape(-1, 4).T
    named = dict(zip(("hours", "offer_mw", "price"), columns, strict=True))
    return tidy(named, observation.times[starts.astype(int)])
