"""What imbalance and each intraday and reserve market brought, worked out from a ledger."""

from typing import Any

import pandas as pd

from sim.basics.arrays import Array
from sim.plant import Plant


def imbalance_cost(ledger: pd.DataFrame) -> Array:
    """By step, what the same energy would have earned day-ahead, less what it did earn."""
    cost: Array = (ledger["imbalance_mwh"] * ledger["price"] - ledger["cash.imbalance"]).to_numpy(float)
    return cost


def market_totals(plant: Plant, ledger: pd.DataFrame, hours: float) -> dict[str, dict[str, Any]]:
    """`added` is a market's cash, less the worth of its energy at the day-ahead price."""
    totals: dict[str, dict[str, Any]] = {}
    for name in plant.intraday:
        mwh, cash = ledger[f"{name}.position_mwh"], float(ledger[f"cash.{name}.trade"].sum())
        totals[name] = {
            "kind": "intraday",
            "cash": cash,
            "added": cash - float(mwh @ ledger["price"]),
            "sold_mwh": float(mwh.clip(lower=0).sum()),
            "bought_mwh": float((-mwh).clip(lower=0).sum()),
        }
    for name in plant.reserves:
        cash = float(sum(ledger[f"cash.{name}.{line}"].sum() for line in ("capacity", "energy", "shortfall")))
        called_mwh = ledger[f"{name}.activated_mwh"]
        totals[name] = {
            "kind": "reserve",
            "cash": cash,
            "added": cash - float(called_mwh @ ledger["price"]),
            **{
                f"{key}_mw_h": float(ledger[f"{name}.{key}_mw"].sum()) * hours
                for key in ("offered", "awarded", "held")
            },
            "called_mwh": float(called_mwh.abs().sum()),
        }
    return totals


def out_of_reach(plant: Plant, ledger: pd.DataFrame) -> dict[str, float]:
    """Of an optimum's profit, the parts that rest on prices which no bidder can know when bidding.

    `marginal_bids` is what pay-as-bid reserves earn at the dearest accepted bids, over what the same MW
    would earn at the best single price. `between_markets` is earned by selling in one market what is bought
    in another for the same step.
    """
    marginal = 0.0
    for name, market in plant.reserves.items():
        if market.pricing == "as_bid" and (cash := ledger[f"cash.{name}.capacity"]).any():
            price = ledger[f"{name}.paid_price"][cash > 0].sort_values(ascending=False)
            marginal += float(
                cash.sum() - (price * (cash / ledger[f"{name}.paid_price"])[price.index].cumsum()).max()
            )
    mwh = pd.DataFrame(
        {"": ledger["position_mwh"]} | {name: ledger[f"{name}.position_mwh"] for name in plant.intraday}
    )
    cash = pd.DataFrame(
        {"": mwh[""] * ledger["price"]} | {name: ledger[f"cash.{name}.trade"] for name in plant.intraday}
    )
    sold, bought = mwh[mwh > 0].sum(axis=1), -mwh[mwh < 0].sum(axis=1)
    margin = cash[mwh > 0].sum(axis=1) / sold + cash[mwh < 0].sum(axis=1) / bought
    between = float((margin * sold.clip(upper=bought))[(sold > 1e-6) & (bought > 1e-6)].sum())
    return {"marginal_bids": marginal, "between_markets": between}
