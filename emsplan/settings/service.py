"""The [areas] and [responders] tables name the service's districts and first responders."""

from typing import Annotated

from pydantic import Field

from emsplan.settings.section import Section


class AreaSettings(Section):
    path: str = Field(description="A GIS file of polygons: GeoJSON, GeoPackage, shapefile or KML.")
    name: str | None = Field(None, examples=["District"], description="The column of their names.")
    epsg: int | None = Field(
        None, examples=[27700], description="Their coordinate system, if the file states none."
    )


class ResponderSettings(Section):
    path: str = Field(description="Where they set out from, in a stations file's form.")
    priorities: tuple[Annotated[int, Field(ge=1)], ...] = Field(
        (1,), min_length=1, description="The priorities that they are sent to."
    )
    share: float = Field(0.9, gt=0, le=1, description="The share of those calls that they reach.")
