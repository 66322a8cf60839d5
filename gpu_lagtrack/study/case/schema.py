"""The tables and keys of a case file. A key that is left out takes the default of the Python interface."""

from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from ...errors import suggest


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_not_a_switch), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_not_a_switch)]
Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]


class Table(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return given

    def given(self, *without: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.model_fields_set if name not in without}


class TypedTable(Table):
    """A table whose ``type`` says which keys it needs, and which it may have."""

    KEYS: ClassVar[dict[str, tuple[str, str]]]
    type: str

    @model_validator(mode="after")
    def _check_type(self) -> "TypedTable":
        if self.type not in self.KEYS:
            raise ValueError(f"unknown type '{self.type}'. {suggest(self.type, self.KEYS)}")
        needed, optional = (names.split() for names in self.KEYS[self.type])
        if missing := [name for name in needed if name not in self.model_fields_set]:
            raise ValueError(f"type '{self.type}' needs the key '{missing[0]}'")
        if extra := sorted(self.model_fields_set - {"type", *needed, *optional}):
            raise ValueError(f"type '{self.type}' has no key '{extra[0]}'. {suggest(extra[0], needed + optional)}")
        return self


class SurfaceLayerTable(Table):
    friction_velocity: Positive
    roughness: Positive
    obukhov_length: Annotated[float, BeforeValidator(_not_a_switch)] | None = None
    direction: Vector | None = None
    mixing_height: Positive | None = None
    lower: Vector
    upper: Vector
    cells: Annotated[list[Count], Field(min_length=3, max_length=3)] = [60, 40, 25]
    first_height: Positive | None = None


class FlowTable(Table):
    path: str | None = None
    surface_layer: SurfaceLayerTable | None = None
    time: Number | None = None
    unsteady: bool = False
    period: Positive | None = None
    length_scale: Positive | None = None
    laminar: bool | None = None
    density: Positive | None = None
    region: str | None = None
    phase: str | None = None
    frozen_mesh: bool | None = None
    fields: dict[str, str | list[str]] | None = None

    @model_validator(mode="after")
    def _check_origin(self) -> "FlowTable":
        if self.surface_layer is None and self.path is None:
            raise ValueError("path is missing. Add it, or a table [flow.surface_layer]")
        if self.surface_layer is not None and (others := sorted(self.model_fields_set - {"surface_layer"})):
            raise ValueError(f"a surface layer is not read from a file, so remove '{others[0]}'")
        return self


class PatchTable(Table):
    name: str
    lower: Vector | None = None
    upper: Vector | None = None
    normal: Vector | None = None


class RotatingTable(Table):
    omega: Number | None = None
    rpm: Number | None = None
    axis: Vector | None = None
    center: Vector | None = None
    radius: Positive | None = None
    extent: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    relative: bool | None = None

    @model_validator(mode="after")
    def _check_rate(self) -> "RotatingTable":
        if (self.omega is None) == (self.rpm is None):
            raise ValueError("give either omega or rpm")
        return self


class BoundaryTable(TypedTable):
    KEYS = {
        "rebound": ("", "restitution tangential"),
        "stick": ("", "sublayer"),
        "absorb": ("velocity", ""),
        "periodic": ("partner", "axis center"),
        "coupled": ("partner", "axis center shift angle"),
    } | dict.fromkeys(("mirror", "open", "empty", "wall-function"), ("", ""))
    restitution: Number | None = None
    tangential: Number | None = None
    sublayer: bool | None = None
    velocity: Number | None = None
    partner: str | None = None
    axis: Vector | None = None
    center: Vector | None = None
    shift: Vector | None = None
    angle: Number | None = None


class ModelTable(TypedTable):
    KEYS: ClassVar = {
        "well-mixed": ("", "c0 schmidt decay_rate"),
        "simplified-langevin": ("", "c0 decay_rate driving_acceleration"),
    }
    type: str = "well-mixed"
    c0: Positive | None = None
    schmidt: Positive | None = None
    driving_acceleration: Vector | None = None
    decay_rate: Number = 0.0


class InertiaTable(Table):
    density: Positive
    fluid_density: Positive | None = None
    viscosity: Positive | None = None
    gravity: Vector | None = None
    drag: str | None = None
    crossing_trajectories: bool | None = None
    brownian: bool | None = None
    temperature: Positive | None = None
    mean_free_path: Number | None = None
    added_mass: bool | None = None


class DiameterTable(TypedTable):
    KEYS: ClassVar = {
        "list": ("diameters", "weights"),
        "log-normal": ("median gsd", "basis"),
        "rosin-rammler": ("scale shape", ""),
    }
    diameters: list[Positive] | None = None
    weights: list[Number] | None = None
    median: Positive | None = None
    gsd: Positive | None = None
    basis: str | None = None
    scale: Positive | None = None
    shape: Positive | None = None


def _diameter_table(value: Any) -> Any:
    return (
        value
        if isinstance(value, dict)
        else {"type": "list", "diameters": value if isinstance(value, list) else [value]}
    )


def _rate(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float | list | str):
        raise ValueError("give a number, rows of a time and a rate, or the name of a CSV file")
    return value


RELEASE = "name start end mass rate velocity diameter"


class SourceTable(TypedTable):
    KEYS: ClassVar = {
        "point": ("position count", RELEASE),
        "box": ("lower upper count", RELEASE),
        "sphere": ("center radius count", RELEASE),
        "volume": ("count", RELEASE),
        "patch": ("patch count", f"by {RELEASE}"),
        "seeds": ("file", RELEASE),
    }
    position: Vector | None = None
    lower: Vector | None = None
    upper: Vector | None = None
    center: Vector | None = None
    radius: Positive | None = None
    patch: str | None = None
    by: str | None = None
    file: str | None = None
    count: Count | None = None
    name: str | None = None
    start: Number | None = None
    end: Number | None = None
    mass: Positive | None = None
    rate: Annotated[Any, BeforeValidator(_rate)] = None
    velocity: Vector | None = None
    diameter: Annotated[DiameterTable | None, BeforeValidator(_diameter_table)] = None


class RunTable(Table):
    until: Number
    dt: Positive
    start: Number | None = None
    scheme: str | None = None
    interpolation: str | None = None
    window: Positive | None = None
    seed: Count | None = None
    backend: str | None = None
    threads: Count | None = None
    backward: bool | None = None
    max_lost: Count | None = None
    batch_size: Count | None = None


class TallyTable(Table):
    start: Number | None = None
    end: Number | None = None
    motion: bool | None = None
    per_source: bool | None = None
    probes: dict[str, Vector] | None = None


class OutputTable(Table):
    folder: str = "results"
    every: Positive | None = None
    snapshots: bool | None = None
    trajectories: Count = 50
    plots: bool | None = None
    checkpoint_interval: Number | None = None
    cell_format: str | None = None


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


def _boundary_table(value: Any) -> Any:
    return {"type": value} if isinstance(value, str) else value


class CaseFile(Table):
    flow: FlowTable
    patches: Annotated[list[PatchTable], BeforeValidator(_as_list)] = []
    rotating: Annotated[list[RotatingTable], BeforeValidator(_as_list)] = []
    boundaries: dict[str, Annotated[BoundaryTable, BeforeValidator(_boundary_table)]] = {}
    model: ModelTable = ModelTable()
    inertia: InertiaTable | None = None
    sources: Annotated[list[SourceTable], BeforeValidator(_as_list), Field(min_length=1)]
    run: RunTable
    tally: TallyTable | None = None
    output: OutputTable = OutputTable()
