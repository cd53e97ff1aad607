"""The base of every table in a scenario file."""

from datetime import time
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from sim.basics.errors import suggest


def _clock_time(value: Any) -> Any:
    if isinstance(value, str):
        value = value.strip().zfill(5)  # "9:30"
    elif not isinstance(value, time):
        raise ValueError('must be a local time such as "12:00"')
    return value


ClockTime = Annotated[time, BeforeValidator(_clock_time)]


class UnknownKeyFault(ValueError):
    """A table holds a key that it does not declare. Pydantic collects it with the table's other faults."""


class Settings(BaseModel):
    """A table of a scenario file. It is immutable, and refuses unknown keys and numbers that are not finite.

    Every field has a `description`, from which the scenario reference is written.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def model_rebuild(cls, **options: Any) -> bool | None:
        """Builds the validator on first use, without looking for names among the caller's local variables.

        Reading those can crash Python 3.13.0 to 3.13.2, if the caller is inside a comprehension.
        """
        options["_parent_namespace_depth"] = 0
        return super().model_rebuild(**options)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for key in table:
                if key not in cls.model_fields:
                    raise UnknownKeyFault(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return table
