"""The property test of tests/any_plant.py, over many more plants than the tests have time for.

python benchmarks/any_plant.py [COUNT] [FIRST_SEED] [PROCESSES]
"""

import sys
from multiprocessing import Pool
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.any_plant import faults


def checked(seed: int) -> list[str]:
    try:
        return [f"seed {seed}: {fault}" for fault in faults(seed)]
    except Exception as error:
        return [f"seed {seed}: {type(error).__name__}: {error}"]


def main(count: int = 1000, first: int = 0, processes: int = 2) -> None:
    faulty = 0
    with Pool(processes) as pool:
        for found in pool.imap_unordered(checked, range(first, first + count)):
            faulty += bool(found)
            for line in found:
                print(" ".join(line.split())[:300], flush=True)
    print(f"{faulty} of {count} plants have a fault.")
    sys.exit(bool(faulty))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
