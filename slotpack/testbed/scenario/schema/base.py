"""Types that every section shares."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MAX_LINKS = 2000
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*[^\s\x00-\x1f\x7f] *$")]
Probability = Annotated[float, Field(ge=0, le=1)]
GainDb = Annotated[float, Field(ge=-300, le=100)]
LevelDbm = Annotated[float, Field(ge=-200, le=30)]
Position = Annotated[list[Annotated[float, Field(ge=-1e7, le=1e7)]], Field(min_length=2, max_length=3)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)
