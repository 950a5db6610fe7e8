"""Every table in emsplan.toml is a Section."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Each field's description becomes its comment in the file that `init` writes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
