"""Times vppsim and its peers on the year dk1-2024 in $VPPSIM_DATA, and prints a Markdown table.

    python benchmarks/speed.py [--repeats N] [--peer-python PATH] [--only NAME ...]

The peers come with the extra `peers`, and two contenders need glpsol. Run it on an idle machine.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path

from measure import Command, Usage, measure, medians
from peers.agreement import TIMED, check, our_windows, plant_of, write_series

import vppsim

HERE = Path(__file__).resolve().parent
LEAN, OEMOF, PYPSA = "lean", "oemof.solph", "pypsa"


@dataclass
class Contender:
    label: str
    command: Command
    days: int  # that it simulates
    usages: list[Usage] = field(default_factory=list)

    def over(self, days: int) -> list[Usage]:
        """A sample's loop is scaled up to the whole period. Its start-up counts once."""
        if self.days in (0, days):
            return self.usages
        scaled = []
        for usage in self.usages:
            loop_s = json.loads(usage.output.splitlines()[-1])["loop_s"]
            factor = 1 + loop_s / usage.wall_s * (days / self.days - 1)
            scaled.append(replace(usage, wall_s=usage.wall_s * factor, cpu_s=usage.cpu_s * factor))
        return scaled


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=positive, default=3, help="runs of each contender (3)")
    parser.add_argument(
        "--peer-python", default=sys.executable, help="a Python that has the peers (this one)"
    )
    parser.add_argument("--only", nargs="+", help="contenders to time, such as deterministic lean")
    parser.add_argument("--days", type=positive, help="time only the year's first days")
    parser.add_argument("--pypsa-days", type=positive, default=10, help="PyPSA's sample of days (10)")
    parser.add_argument("--check-days", type=positive, default=12, help="windows checked for each model (12)")
    arguments = parser.parse_args()
    if not (python := shutil.which(arguments.peer_python)):
        parser.error(f"--peer-python: {arguments.peer_python} is no program")
    arguments.peer_python = os.path.abspath(python)
    arguments.scenario = Path(os.environ.get("VPPSIM_DATA", ""), "acceptance/dk1-2024.toml").absolute()
    if not arguments.scenario.is_file():
        parser.error("set VPPSIM_DATA to the folder of real data, which holds acceptance/dk1-2024.toml")
    return arguments


def installed_version(python: str, package: str) -> str:
    code = f"from importlib.metadata import version; print(version('{package}'))"
    return subprocess.run([python, "-c", code], capture_output=True, text=True).stdout.strip()


def own_contenders(path: Path, last_day: str, days: int, folder: Path) -> dict[str, Contender]:
    program = [sys.executable, "-m", "vppsim"]
    run = [*program, "run", path, "--set", f"time.end={last_day}", "--out", folder / "run", "--controller"]
    return {
        "deterministic": Contender("vppsim, `deterministic`", [*run, "deterministic"], days),
        "stochastic": Contender(
            "vppsim, `stochastic`, 10 scenarios",
            [*run, "stochastic", "--set", "controller.scenarios=10"],
            days,
        ),
        "best": Contender("vppsim, `best`", [*run, "best"], days),
        "help": Contender("`vppsim --help`", [*program, "--help"], 0),
    }


def checked_peers(
    scenario: vppsim.Scenario, arguments: argparse.Namespace, days: int, folder: Path, notes: list[str]
) -> dict[str, Contender]:
    """The peers that are installed, once each has reached our objective."""
    python, peers = arguments.peer_python, {}
    write_series(scenario, folder)
    lean = scenario.with_values({"assets.gas.cost_curve": [[5.67, 75.0]]})
    for name, package, module, how, plant, sample in (
        (LEAN, OEMOF, "oemof_loop", "a lean loop with `glpsol`", lean, days),
        (OEMOF, OEMOF, "oemof_loop", "with the cost curve", scenario, days),
        (PYPSA, PYPSA, "pypsa_loop", "rolling horizon, HiGHS", scenario, min(arguments.pypsa_days, days)),
    ):
        if arguments.only and name not in arguments.only:
            continue
        if not (version := installed_version(python, package)):
            notes.append(f"Skipped {name}: install the extra `peers`, or give --peer-python.")
        elif package == OEMOF and not shutil.which("glpsol"):
            notes.append(f"Skipped {name}: glpsol is not on the PATH.")
        else:
            print(f"Checking the objective of {name}", file=sys.stderr)
            command, job = [python, "-m", f"peers.{module}"], folder / f"{name}.json"
            notes.append(check(name, command, our_windows(plant, arguments.check_days), folder))
            job.write_text(json.dumps({"plant": plant_of(plant.with_values(TIMED)), "hours": 24 * sample}))
            peers[name] = Contender(f"{package} {version}, {how}", [*command, job], sample)
    return peers


def table(contenders: dict[str, Contender], days: int) -> str:
    typical = {name: medians(contender.over(days)) for name, contender in contenders.items()}
    bases = [name for name in ("deterministic", LEAN) if name in typical]
    header = [f"{days} days", "Wall, s", "Range, s", "CPU, s", "ms a day", "Peak, MB"]
    header += [f"Time ÷ {name}" for name in bases]
    rows = [header, ["---"] + ["---:"] * (len(header) - 1)]
    for name, contender in contenders.items():
        usage, walls_s = typical[name], [usage.wall_s for usage in contender.over(days)]
        digits = 2 if usage.wall_s < 1 else 1
        per_day = [f"{1000 * usage.wall_s / days:.0f}"]
        per_day += [f"{usage.wall_s / typical[base].wall_s:.2f}" for base in bases]
        ms, *ratios = per_day if contender.days else [""] * len(per_day)
        rows.append(
            [
                contender.label
                + (f" (scaled from {contender.days} days)" if 0 < contender.days < days else ""),
                f"{usage.wall_s:.{digits}f}",
                f"{min(walls_s):.{digits}f}–{max(walls_s):.{digits}f}",
                f"{usage.cpu_s:.{digits}f}",
                ms,
                f"{usage.peak_mb:.0f}",
                *ratios,
            ]
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    arguments = parse_arguments()
    scenario = vppsim.load_scenario(arguments.scenario)
    period = scenario.settings.time
    days = min((period.end - period.start).days + 1, arguments.days or sys.maxsize)
    last_day = str(period.start + timedelta(days - 1))
    notes = [f"Medians of {arguments.repeats} interleaved runs, each a whole process."]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        contenders = own_contenders(arguments.scenario, last_day, days, folder)
        contenders |= checked_peers(scenario, arguments, days, folder, notes)
        if shutil.which("glpsol"):
            command = [sys.executable, "-m", "peers.rebuilt", arguments.scenario, last_day]
            contenders["rebuilt"] = Contender("vppsim's model, rebuilt daily for `glpsol`", command, days)
        else:
            notes.append("Skipped the model rebuilt daily: glpsol is not on the PATH.")
        contenders["help"] = contenders.pop("help")
        contenders = {name: one for name, one in contenders.items() if name in (arguments.only or contenders)}
        for repeat in range(1, arguments.repeats + 1):
            for contender in contenders.values():
                shutil.rmtree(folder / "run", ignore_errors=True)
                contender.usages.append(usage := measure(contender.command, HERE))
                print(
                    f"{repeat}/{arguments.repeats} {contender.label}: {usage.wall_s:.2f} s", file=sys.stderr
                )
    print(table(contenders, days), *notes, sep="\n\n")


if __name__ == "__main__":
    main()
