"""The [run] table sets up unattended runs."""

from pydantic import Field, field_validator

from emsplan.settings.fleet import CLOCK
from emsplan.settings.section import Section


class RunSettings(Section):
    daily_at: str = Field(
        default="05:30",
        pattern=CLOCK,
        description="When `emsplan serve` plans the day: local HH:MM.",
    )
    quiet_s: float = Field(
        default=10.0,
        ge=0,
        le=3600,
        description="A refresh waits until no input file has changed for these seconds, so that "
        "a burst of files makes one plan.",
    )
    stale_days: int = Field(
        default=3, ge=1, description="A plan carries a warning if the log ends more days before it."
    )
    threads: int | None = Field(
        default=None,
        ge=1,
        examples=[4],
        description="Tasks run at once. Default and limit: every core.",
    )
    dask: str | None = Field(
        default=None,
        examples=["tcp://127.0.0.1:8786"],
        description="A Dask scheduler that runs the solves and simulations. Needs emsplan[dask].",
    )
    cache_mb: int = Field(
        default=1000,
        ge=0,
        description="Disk for cached task results; the oldest go first. 0 turns it off.",
    )
    prune: bool = Field(
        default=True,
        description="After each plan, delete the reports, cached results and embedded Prefect "
        "history that are older than `keep_days`. Plans, their tables and MLflow's runs stay.",
    )
    keep_days: int = Field(
        default=30, ge=1, le=10_000, description="Days until `prune` deletes something."
    )
    experiment: str | None = Field(
        default=None,
        min_length=1,
        max_length=200,
        examples=["north-county"],
        description="The MLflow experiment. Default: the first name of the service folder.",
    )

    @field_validator("dask")
    @classmethod
    def _require_port(cls, address: str | None) -> str | None:
        if address is not None and not address.rpartition(":")[2].isdecimal():
            raise ValueError("give the scheduler's host and port, as in tcp://127.0.0.1:8786")
        return address
