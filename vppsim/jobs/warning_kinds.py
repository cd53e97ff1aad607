"""The warning events that a summary counts, and how each is put to a reader."""

from typing import NamedTuple


class WarningKind(NamedTuple):
    """The words for one kind of warning event."""

    title: str  # in a report
    counted: str  # after a number, in the terminal
    reason: str = ""  # for an event that logs none of its own
    breach: str = ""  # in a study, for a broken limit that can raise the profit


WARNING_KINDS = {
    "fallback": WarningKind("The solver had no plan", "times the solver had no plan and a fallback was used"),
    "forecast_fallback": WarningKind(
        "A forecast fell back", "times a forecast fell back to a simpler method"
    ),
    "clipped": WarningKind(
        "A bid or plan was clipped",
        "times a bid or a day's plan could not be followed in full",
        "it asked for more than was physically possible",
    ),
    "load_shed": WarningKind(
        "Load was shed",
        "times load was shed on a day, at its shed_cost (0 unless set)",
        "demand was not met in full",
        "it shed load",
    ),
    "grid_overload": WarningKind(
        "A grid limit was exceeded",
        "days on which a grid limit could not be kept",
        "the assets could not keep the flow within it",
        "it broke a grid limit",
    ),
    "min_flow_missed": WarningKind(
        "A minimum flow was missed",
        "times a river ran under its minimum or environmental flow on a day",
        "the reservoir was empty, and less came in than min_flow_m3s and environmental_flow_m3s",
        "it went under a minimum flow",
    ),
    "firm_uncovered": WarningKind(
        "A firm contract was not covered",
        "days on which the plant's own output did not cover its firm contracts",
        "the plant's own output was less than it delivered",
        "it left a firm contract uncovered",
    ),
    "final_level_missed": WarningKind(
        "A store ended under its final level",
        "stores or reservoirs ended under their final level",
        "it held less than its final_mwh or final_volume_m3",
        "it left a store below its final level",
    ),
    "reserve_shortfall": WarningKind(
        "A reserve was not held in full",
        "times a reserve was not held in full on a day",
        "the assets had less room than the award needs",
    ),
}
