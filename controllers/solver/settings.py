"""The `[solver]` table."""

from pydantic import Field

from sim.basics.settings import Settings


class SolverSettings(Settings):
    """Which solver makes the plans, and when its search may stop."""

    name: str = Field(
        "glpk",
        description="`glpk` or `highs`, both in process, or any installed Pyomo solver; "
        "`glpsol` is GLPK's own program.",
    )
    gap: float = Field(1e-4, ge=0, lt=1, description="A search ends within this share of the best objective.")
    node_limit: int = Field(
        200, ge=1, le=10**9, description="A search ends after this many nodes, with its best plan."
    )
