"""[calls], [stations], [hospitals], [areas], [responders] and [map] name the input files."""

import codecs
import re
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from emsplan.core.time_zones import validate_time_zone
from emsplan.settings.section import Section

LaterStage = Literal["dispatched", "en_route", "on_scene", "left_scene", "at_hospital", "clear"]

_TILES = re.compile(r"https?://[A-Za-z0-9.-]+(:\d+)?/[^\s\"'<>]*")


def _column(example: str, description: str) -> Any:
    return Field(None, examples=[example], description=description)


class _PositionColumns(Section):
    lat: str | None = _column("Latitude", "Latitude, or the northing with epsg.")
    lon: str | None = _column("Longitude", "Longitude, or the easting with epsg.")
    position: str | None = _column("Location", 'In their place: "(lat, lon)" or a WKT point.')

    @model_validator(mode="after")
    def _check_position_form(self) -> Self:
        if (self.lat is None) != (self.lon is None) or (self.lat and self.position):
            raise ValueError("give lat and lon, or position")
        return self


class CallColumns(_PositionColumns):
    call: str | None = _column("Incident", "The incident's id. Rows that share one are one call.")
    time: str = Field(description="When the call was received.")
    date: str | None = _column("Date", "The call's date, where time is only a time of day.")
    time_otherwise: str | None = _column("Entered", "What stands for time where that is empty.")
    priority: str | None = _column("Priority", "With none, all calls are one class.")
    dispatched: str | None = _column("Dispatched", "When the unit was assigned.")
    en_route: str | None = _column("En route", "When it set off.")
    on_scene: str | None = _column("On scene", "When it arrived. Empty marks a cancelled call.")
    left_scene: str | None = _column("Left scene", "When it left for hospital.")
    at_hospital: str | None = _column("At hospital", "When it reached the hospital.")
    clear: str | None = _column("Clear", "When it was free again.")
    status: str | None = _column("Status", "With a row per status change: what statuses looks at.")
    status_time: str | None = _column(
        "Changed", "When the status changed. It may be time's column."
    )
    response: str | None = _column("Response", "A duration in place of times: received to scene.")
    travel: str | None = _column("Travel", "A duration: en route to scene.")
    busy: str | None = _column("Job time", "A duration: dispatched to clear.")
    unit: str | None = _column("Unit", "The responding unit or squad.")
    station: str | None = _column("Station", "That unit's station.")
    call_type: str | None = _column("Call type", "What medical_types and skip_types look at.")
    unit_type: str | None = _column("Unit type", "What ambulance_types looks at.")
    advanced: str | None = _column("ALS", "What advanced_values looks at.")
    area: str | None = _column("District", "The district of the call.")
    hospital: str | None = _column("Destination", "The hospital that the patient went to.")

    @model_validator(mode="after")
    def _require_position_and_status(self) -> Self:
        if not (self.lat or self.position):
            raise ValueError("give lat and lon, or position")
        complete = self.status and self.status_time and self.call
        if (self.status or self.status_time) and not complete:
            raise ValueError("a row per status change needs status, status_time and call")
        return self


class PlaceColumns(_PositionColumns):
    station: str | None = _column("Number", "The id.")
    name: str | None = _column("Name", "The name for people.")
    capacity: str | None = _column("Bays", "Stations: most units.")
    units: str | None = _column("Ambulances", "Stations: today's units.")
    reserved: str | None = _column("Reserved", "Stations: those kept for priority 1.")
    als: str | None = _column("ALS", "Stations: the advanced ones.")
    cost: str | None = _column("Cost", "Stations: the cost of opening the site.")


class _File(Section):
    path: str = Field(min_length=1, description="Absolute, or relative to this file's folder.")
    epsg: int | None = Field(
        None,
        gt=0,
        examples=[27700],
        description="The EPSG or ESRI code of coordinates that are not WGS 84 degrees.",
    )
    encoding: str | None = Field(
        None,
        examples=["cp1250"],
        description="The code page of text that is not Unicode. With none it is Windows-1252.",
    )

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is no known encoding; use a name like cp1250") from None
        return name and codecs.lookup(name).name


class PlacesSettings(_File):
    keep_closed: bool = Field(
        False, description="Also use the places that the file marks as closed or planned."
    )
    columns: PlaceColumns = Field(
        PlaceColumns(), description="The file's columns. Those not named here are recognised."
    )


class CallsSettings(_File):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    path: str = Field(
        min_length=1,
        description="One export, or a folder of exports that may overlap. "
        "Absolute, or relative to this file's folder.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, examples=["dmy"], description='For dates like 01/02/24: "dmy", "mdy" or "ymd".'
    )
    timezone: str | None = Field(
        None, examples=["UTC"], description="Where times with no zone are not the service's own."
    )
    utc_is_local: bool = Field(
        False, description="Times marked as UTC, and Unix times, are really local times."
    )
    degrees_near: tuple[float, float] | None = Field(
        None,
        examples=[[39.76, -84.19]],
        description="For degrees written with no decimal point: a latitude and longitude nearby.",
    )
    duration_unit: Literal["min", "s"] = Field(
        "min", description='Of the response, travel and busy columns: "min" or "s".'
    )
    medical_types: tuple[str, ...] = Field(
        (), examples=[["Medical"]], description="Only these call types are used. Empty means all."
    )
    skip_types: tuple[str, ...] = Field(
        (), examples=[["Fire", "Test"]], description="These call types are never used."
    )
    ambulance_types: tuple[str, ...] = Field(
        (), examples=[["Medic"]], description="Only these unit types count. Empty means all."
    )
    advanced_values: tuple[str, ...] = Field(
        (), examples=[["ALS"]], description="The values that mark an advanced unit."
    )
    priority_codes: Literal["plain", "mpds"] = Field(
        "plain", description='With "mpds", the priority is the letter of a code like 10D4.'
    )
    max_km: float | None = Field(
        None,
        gt=0,
        examples=[80],
        description="Positions farther from the middle of the calls are dropped. With none: five "
        "times the distance that holds 90% of the calls, and at least 50 km.",
    )
    settle_s: float = Field(
        2.0, ge=0, le=3600, description="A file is read once it has not changed for this long."
    )
    max_reject_share: float = Field(
        0.2, ge=0, le=1, description="A new export with more faulty rows than this is refused."
    )
    min_volume_share: float = Field(
        0.5,
        ge=0,
        le=1,
        description="New data with fewer calls than this share of before is refused.",
    )
    columns: CallColumns = Field(description="The log's columns. Case and spacing do not count.")
    statuses: dict[str, LaterStage] = Field(
        {},
        examples=[{"ENR": "en_route", "ONS": "on_scene"}],
        description="The stage that each value of columns.status marks: dispatched, en_route, "
        "on_scene, left_scene, at_hospital or clear.",
    )
    priorities: dict[str, int] = Field(
        {},
        examples=[{"Red": 1, "Amber": 2}],
        description="CONFIRM THIS: each value in the log and its priority; 1 is the most urgent. "
        "Values may share a priority. Calls with any other value count as the least urgent.",
    )

    @field_validator("timezone")
    @classmethod
    def _check_time_zone(cls, name: str | None) -> str | None:
        return name and validate_time_zone(name)

    @field_validator("degrees_near")
    @classmethod
    def _check_degrees(cls, point: tuple[float, float] | None) -> tuple[float, float] | None:
        if point and not (0 < abs(point[0]) <= 90 and 0 < abs(point[1]) <= 180):
            raise ValueError("give the latitude and then the longitude, in degrees")
        return point

    @field_validator("priorities")
    @classmethod
    def _check_numbering(cls, priorities: dict[str, int]) -> dict[str, int]:
        classes = sorted(set(priorities.values()))
        if classes != list(range(1, len(classes) + 1)) or len(classes) > 99:
            raise ValueError("number the priorities 1, 2, 3 and so on, with none skipped")
        return priorities

    @model_validator(mode="after")
    def _require_filter_columns(self) -> Self:
        needs = {
            "medical_types": "call_type",
            "skip_types": "call_type",
            "ambulance_types": "unit_type",
            "advanced_values": "advanced",
            "statuses": "status",
        }
        for values, column in needs.items():
            if getattr(self, values) and not getattr(self.columns, column):
                raise ValueError(f"{values} needs columns.{column}; name it, or remove {values}")
        if self.columns.priority and not self.priorities:
            raise ValueError("columns.priority needs a [calls.priorities] table of its values")
        return self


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
