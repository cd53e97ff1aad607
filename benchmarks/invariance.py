"""The property test of tests/invariance.py, over many more plants than the tests have time for.

python benchmarks/invariance.py [COUNT] [FIRST_SEED] [POLICY]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.any_plant import POLICIES
from tests.invariance import differences


def main(count: str = "100", first: str = "0", policy: str = "deterministic") -> None:
    """Even seeds run with feedback, and odd ones without."""
    changed = 0
    for seed in range(int(first), int(first) + int(count)):
        found = differences(seed, POLICIES[policy] | {"kind": policy, "feedback": seed % 2 == 0})
        changed += bool(found)
        for line in found:
            print(f"seed {seed}: {line}", flush=True)
    print(f"{changed} of {count} plants change.")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main(*sys.argv[1:])
