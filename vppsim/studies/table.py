"""A study's table, which is a DataFrame that can also draw its report's charts."""

from typing import Any

import pandas as pd

from vppsim.showable import Showable


class _Plot(pd.plotting.PlotAccessor):  # type: ignore[misc]
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """With nothing but a `section`, a Plotly figure from the report. Anything else is left to pandas."""
        if arguments or keywords.keys() - {"section"}:
            return super().__call__(*arguments, **keywords)
        return Showable.plot(self._parent, **keywords)


class StudyTable(pd.DataFrame):  # type: ignore[misc]
    """What is derived from it is a plain DataFrame."""

    plot = property(_Plot)

    @classmethod
    def of(cls, table: pd.DataFrame) -> "StudyTable":
        made = cls(table)
        made.attrs = table.attrs
        return made

    def _repr_html_(self) -> str:
        return Showable._repr_html_(self) + (super()._repr_html_() or "")
