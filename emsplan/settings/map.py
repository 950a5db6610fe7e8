"""The [map] table says what is drawn under a map."""

import re

from pydantic import Field, field_validator

from emsplan.settings.section import Section

_TILES = re.compile(r"https?://[A-Za-z0-9.-]+(:\d+)?/[^\s\"'<>]*")


class MapSettings(Section):
    extract: str | None = Field(
        None,
        examples=["region.osm.pbf"],
        description="An OpenStreetMap extract to draw roads and water from. With none, that of "
        "travel.roads.",
    )
    tiles: str | None = Field(
        None,
        examples=["https://maps.example.org/{z}/{x}/{y}.png"],
        description="Web tiles for reports. Whoever opens a report then tells that server which "
        "region it shows.",
    )
    tiles_credit: str = Field(
        "", examples=["© County GIS"], description="The credit that the tiles' licence asks for."
    )

    @field_validator("tiles")
    @classmethod
    def _check_tile_address(cls, address: str | None) -> str | None:
        if address is None or (
            _TILES.fullmatch(address) and all(f"{{{part}}}" in address for part in "zxy")
        ):
            return address
        raise ValueError("give an address like https://maps.example.org/{z}/{x}/{y}.png")
