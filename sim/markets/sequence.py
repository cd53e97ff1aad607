"""The markets as a sequence: their order, when results come out, and what cannot go together."""

from collections.abc import Mapping
from dataclasses import replace

from sim.assets import Asset
from sim.basics.errors import suggest
from sim.markets.base import Market
from sim.markets.day_ahead import DayAhead
from sim.markets.intraday import Intraday
from sim.markets.reserve import Reserve
from sim.time.known import DAY_S, Daily, seconds_of

_RESULTS_S = 3600


def in_order(intraday: Mapping[str, Intraday]) -> dict[str, Intraday]:
    """As each step meets them: the auctions by their gates, and then continuous trading."""

    def turn(name: str) -> tuple[int, int]:
        auction = intraday[name].auction
        return (0, auction.offset_s) if auction else (1, -(intraday[name].lead_minutes or 0))

    return {name: intraday[name] for name in sorted(intraday, key=turn)}


def results_of(market: Market, markets: Mapping[str, Market]) -> Daily | None:
    """Results are out an hour after a gate, or by the next gate or its first step if sooner."""
    if (auction := market.auction) is None:
        return None
    gate_s = seconds_of(auction.clock)
    waits_s = [
        (seconds_of(other.auction.clock) - gate_s) % DAY_S for other in markets.values() if other.auction
    ]
    if isinstance(market, Intraday) and market.on_the_day:
        waits_s.append(market.covered_s[0] - gate_s)
    return replace(auction, wait_s=min([_RESULTS_S, *filter(None, waits_s)]))


def refuse_misfits(
    day_ahead: DayAhead,
    intraday: Mapping[str, Intraday],
    reserves: Mapping[str, Reserve],
    assets: Mapping[str, Asset],
    step_minutes: int,
) -> None:
    """Raises a ValueError that names the key."""
    lengths = {"market.product_minutes": day_ahead.product_lengths()}
    lengths |= {f"intraday.{name}.product_minutes": one.product_lengths() for name, one in intraday.items()}
    lengths |= {
        f"reserves.{name}.block_hours": [round(60 * one.block_hours)] for name, one in reserves.items()
    }
    for key, minutes in lengths.items():
        if misfit := [length for length in minutes if length % step_minutes]:
            raise ValueError(
                f"{key}: {misfit[0]} minutes are no whole number of {step_minutes}-minute steps. Shorten "
                "time.step_minutes"
            )
    markets = {"": day_ahead, **intraday, **reserves}
    for name, market in intraday.items():
        _refuse_order(f"intraday.{name}", market, markets)
        for edge_s in market.covered_s:
            if any(edge_s % (60 * length) for length in (step_minutes, *market.product_lengths())):
                raise ValueError(
                    f"intraday.{name}: covers_from and covers_until must not cut a step or a product"
                )
    able = [name for name, asset in assets.items() if asset.offers_reserve()]
    for name, reserve in reserves.items():
        for provider in reserve.assets or ():
            if provider not in assets:
                raise ValueError(
                    f"reserves.{name}.assets: there is no asset '{provider}'. {suggest(provider, able)}"
                )
            if provider not in able:
                raise ValueError(f"reserves.{name}.assets: '{provider}' cannot provide reserve. Leave it out")
        if not able:
            raise ValueError(
                f"reserves.{name}: no asset can provide it. Stores, thermal units, cascades, renewables and "
                "flexible demand can"
            )


def _refuse_order(key: str, market: Intraday, markets: Mapping[str, Market]) -> None:
    day_ahead = markets[""].auction
    assert day_ahead
    if market.auction:
        if market.auction.offset_s <= day_ahead.offset_s:
            raise ValueError(
                f"{key}: its gate at {market.gate_closure:%H:%M} is not after the day-ahead gate at "
                f"{day_ahead.clock:%H:%M}. Set it later, or set on_the_day = true and covers_from"
            )
        return
    for name, other in markets.items():
        if isinstance(other, Reserve) or (results := results_of(other, markets)) is None:
            continue
        first_s = other.covered_s[0] if isinstance(other, Intraday) else 0
        # The day must be sold; a later auction need only have closed.
        due_s = results.offset_s - (results.wait_s if name else 0)
        if first_s - 60 * (market.lead_minutes or 0) < due_s:
            raise ValueError(
                f"{key}: with lead_minutes = {market.lead_minutes}, a step would be traded before "
                f"{f'the auction {name!r} closes' if name else 'the day-ahead results are out'}. "
                "Shorten the lead"
            )
