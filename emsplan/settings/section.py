"""Every table in emsplan.toml is a Section."""

from pydantic import BaseModel, ConfigDict

CLOCK = r"^([01]?\d|2[0-3]):[0-5]\d$"


class Section(BaseModel):
    """Each field's description becomes its comment in the file that `init` writes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
