"""The base of every table in a scenario file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from sim.errors import suggest


class Settings(BaseModel):
    """Immutable, finite, and strict about its keys.

    Every field has a `description`, from which the scenario reference is written.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for key in table:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return table
