"""What bids earn on two real single sites in $VPPSIM_DATA, as a Markdown table.

    python benchmarks/bids.py

It exits with 1 if a profit misses its floor, or HEFTCom's ledger the competition's formula.
"""

import sys

import numpy as np
import sites

import vppsim

POLICIES = {
    "`deterministic`": {},
    "with `hedge`": {"controller.hedge": True},
    "`stochastic`": {"controller.kind": "stochastic"},
}


def follows_heftcom(ledger, tables) -> bool:
    price, imbalance, power_mw = (
        tables["series"][key][ledger.index] for key in ("price", "imbalance", "power")
    )
    bid, missed = ledger["position_mwh"], power_mw / 2 - ledger["position_mwh"]
    return np.allclose(ledger["profit"], bid * price + missed * (imbalance - 0.07 * missed))


def main() -> int:
    missed = False
    print("| Site |", " | ".join(POLICIES), "|\n|---|--:|--:|--:|")
    for tables in (sites.heftcom(), sites.hornsrev(), sites.hornsrev(lopsided=True)):
        scenario = vppsim.build_scenario(tables)
        runs = [vppsim.run(scenario.with_values(values)) for values in POLICIES.values()]
        ledger, hours = runs[0].ledger, tables["time"].get("step_minutes", 60) / 60
        perfect = (ledger["farm.power_mw"] * ledger["price"]).sum() * hours
        print(
            f"| {scenario.name} |",
            *(f"{run.profit / 1e6:.2f} ({run.profit / perfect:.2%}) |" for run in runs),
        )
        if scenario.name == "heftcom":
            missed |= runs[0].profit < 87.6e6 or not all(follows_heftcom(run.ledger, tables) for run in runs)
        missed |= "lopsided" in scenario.name and runs[-1].profit < 0.968 * perfect
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
