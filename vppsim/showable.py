"""Lets a result draw itself, with the code of its report."""

from typing import Any


class Showable:
    def plot(self, section: str | None = None) -> Any:
        """The charts of one section of its report, by default the main one, as a Plotly figure."""
        from vppsim.report.notebook import figure_of

        return figure_of(self, section)

    def _repr_html_(self) -> str:
        from vppsim.report.notebook import summary_html

        return summary_html(self)


def explained(*arguments: Any, **keywords: Any) -> Any:
    """`vppsim.explain`, for a run to call on itself."""
    from vppsim.api import explain

    return explain(*arguments, **keywords)
