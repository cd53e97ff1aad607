"""Real single sites from $VPPSIM_DATA/data/sites, as tables for `vppsim.build_scenario`.

python benchmarks/sites.py [weather] [supplied]     prints their figures in docs/forecasts.md
"""

import sys
import time

import numpy as np
import pandas as pd
from forecast_accuracy import data_folder, header, row

import vppsim

# Pinball losses of eleven LightGBM quantile models, refitted monthly, on the same weather.
LIGHTGBM = {
    "wind-1": 0.0421,
    "wind-2": 0.0370,
    "wind-3": 0.0366,
    "wind-4": 0.0399,
    "wind-5": 0.0417,
    "solar-3": 0.0131,
}


def read(name):
    return pd.read_csv(data_folder() / f"data/sites/{name}.csv", index_col=0, parse_dates=True)


def published(data, names):
    return {name: {"data": data[name], "known": "day_ahead"} for name in names}


def gefcom(site):
    """A GEFCom2014 site over the competition's year. It has no market, so it is for back-tests."""
    data = read(f"gefcom-{site}")
    weather = list(data.columns.drop("power"))
    start, end = ("2013-07-01", "2014-06-30") if "solar" in site else ("2013-01-01", "2013-12-31")
    return {
        "name": f"gefcom-{site}",
        "time": {"start": start, "end": end},
        "series": {"power": data["power"], **published(data, weather)},
        "forecast": {"power": {"method": "weather", "regressors": weather}},
    }


def heftcom(slope=True):
    """HEFTCom2024's 4,320 half-hours. Its days begin at 23:00 UTC all year, and bids close at 09:20 UTC.

    With `slope`, each MWh of a half-hour's imbalance moves its price by 0.07 GBP, as in the competition.
    The data has no quantiles, so they come from the forecast's past errors.
    """
    data = read("heftcom-2024")
    return {
        "name": "heftcom",
        "currency": "GBP",
        "time": {"start": "2024-02-20", "end": "2024-05-19", "timezone": "Etc/GMT-1", "step_minutes": 30},
        "series": {name: data[name] for name in ("price", "imbalance", "power")}
        | published(data, ["forecast"]),
        "market": {
            "price": "price",
            "gate_closure": "10:20",
            "imbalance": {"long": "imbalance", "short": "imbalance"} | ({"slope": 0.07} if slope else {}),
        },
        "assets": {"farm": {"kind": "renewable", "capacity_mw": 3600.0, "available_mw": "power"}},
        "forecast": {"power": {"method": "supplied", "series": "forecast"}},
        "controller": {"kind": "deterministic", "spill": False},
    }


def hornsrev(lopsided=False, gaps=False):
    """Horns Rev in 2017, on its provider's forecast and quantiles.

    If `lopsided`, a deficit costs 1.5 times the price and a surplus earns 0.95 times. A run needs every
    hour, so those that lack the output or the forecast are zero in both, unless `gaps` are kept.
    """
    data = read("hornsrev-2017")
    quantiles = {f"p{level}": f"q{level}" for level in range(5, 100, 5)}
    given = ["forecast", *quantiles.values()]
    lacking = data[["power", *given]].isna().any(axis=1) & (data.index >= data["power"].first_valid_index())
    data.loc[lacking, "power"] = np.nan if gaps else 0.0
    if not gaps:
        data.loc[lacking, given] = 0.0
    if lopsided:
        data = data.assign(up_price=1.5 * data["price"], down_price=0.95 * data["price"])
    return {
        "name": "hornsrev-lopsided" if lopsided else "hornsrev",
        "time": {"start": "2017-01-01", "end": "2017-12-31", "timezone": "Europe/Copenhagen"},
        "series": {name: data[name] for name in ("price", "up_price", "down_price", "power")}
        | published(data, given),
        "market": {"price": "price", "imbalance": {"long": "down_price", "short": "up_price"}},
        "assets": {"farm": {"kind": "renewable", "capacity_mw": 160.0, "available_mw": "power"}},
        "forecast": {"power": {"method": "supplied", "series": "forecast", "quantiles": quantiles}},
        "controller": {"kind": "deterministic", "spill": False},
    }


def weather():
    header("Site", "Pinball loss", "LightGBM's", "Calibration error", "CPU seconds")
    losses = {}
    for site, lightgbm in LIGHTGBM.items():
        began = time.process_time()
        found = vppsim.backtest(vppsim.build_scenario(gefcom(site)), "power", quantiles=99).summary
        losses[site], seconds = found["pinball"], time.process_time() - began
        row(
            site,
            f"{losses[site]:.4f}",
            f"{lightgbm:.4f}",
            f"{found['calibration_error']:.1%}",
            f"{seconds:.0f}",
        )
    winds = [site for site in LIGHTGBM if "wind" in site]
    row("Five farms", *(f"{np.mean([of[site] for site in winds]):.4f}" for of in (losses, LIGHTGBM)), "", "")


def supplied():
    header("Site", "Forecast", "MAE, MW", "Pinball loss, 19 levels", "Calibration error")
    for tables in (heftcom(slope=False), hornsrev(gaps=True)):
        scenario = vppsim.build_scenario(tables)
        variants = {"As published": {"forecast.power.correct": False}, "`supplied`": {}}
        if "quantiles" in tables["forecast"]["power"]:
            variants["Without its quantiles"] = {"forecast.power.quantiles": None}
        for label, values in variants.items():
            found = vppsim.backtest(scenario.with_values(values), "power", quantiles=19).summary
            figures = f"{found['mae']:.2f}", f"{found['pinball']:.2f}", f"{found['calibration_error']:.1%}"
            row(scenario.name, label, *figures)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (weather, supplied)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part '{min(unknown)}'. Choose from: {', '.join(parts)}.")
    for part in sys.argv[1:] or parts:
        parts[part]()
