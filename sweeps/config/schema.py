"""The keys of a config, their types and their defaults."""

import datetime
import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

from dask.utils import parse_bytes
from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from sweeps.config import values
from sweeps.core.candidate import FULL
from sweeps.core.error_laws import get_law
from sweeps.errors import unknown

SHORTEST_WALLTIME = 60


def _at_least(least: int) -> BeforeValidator:
    return BeforeValidator(lambda value: values.whole(value, least))


def _each(convert: Callable[[Any], Any]) -> BeforeValidator:
    return BeforeValidator(lambda value: [convert(item) for item in values.listed(value)])


def _matching(pattern: str, wanted: str) -> BeforeValidator:
    def check(value: Any) -> str:
        if not (isinstance(value, str) and re.fullmatch(pattern, value)):
            raise ValueError(f"{value!r} is not allowed; give {wanted}")
        return value

    return BeforeValidator(check)


def _named(entry: Any) -> Any:
    return {"name": entry} if isinstance(entry, str) else entry


def _law(value: Any) -> Any:
    return get_law(value).name if isinstance(value, dict) else value


def _start(value: Any) -> float | dict[str, float]:
    if isinstance(value, dict) and value:
        return {variable: values.number(each) for variable, each in value.items()}
    return values.number(value)


def _exposure(value: Any) -> Any:
    if isinstance(value, list | dict):
        given = values.number_axis(value) if isinstance(value, dict) else values.listed(value)
        if not any(isinstance(each, list | dict) for each in given):
            return [_exposure(each) for each in given]
    if value == math.inf or (isinstance(value, str) and value.lower() == FULL):
        return FULL
    if isinstance(value, str) or values.number(value) < 0:
        raise ValueError(f'{value!r} is not allowed; give a time of at least 0, or "{FULL}"')
    return values.number(value)


def _precision(value: Any) -> float:
    if not 0 < values.number(value) < 0.5:
        raise ValueError(f"{value!r} is not allowed; give a half-width between 0 and 0.5")
    return values.number(value)


def _memory(value: Any) -> str:
    try:
        enough = isinstance(value, str) and parse_bytes(value) >= 1e8
    except ValueError:
        enough = False
    if not enough:
        raise ValueError(f'{value!r} is not allowed; give 100MB or more with a unit, as in "4GB"')
    return value


def _walltime(value: Any) -> int:
    text = value.isoformat() if isinstance(value, datetime.time) else str(value)
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text)
    days, hours, minutes, seconds = map(int, match.groups("0")) if match else (0, 0, 0, 0)
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if total < SHORTEST_WALLTIME:
        raise ValueError(
            f'{value!r} is not allowed; give a minute or more as "HH:MM:SS" or "DAYS-HH:MM:SS"'
        )
    return total


Lower = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Number = Annotated[float, BeforeValidator(values.number)]
Count = Annotated[int, _at_least(1)]
Label = Annotated[str, _matching(r"(?=.*\S)[^\x00-\x1f\x7f]{1,100}", "a short name on one line")]
Law = Annotated[str, BeforeValidator(_law)]
# These end up in a job script, unquoted.
Word = Annotated[str, _matching(r"~?[\w.,:@/+=-]+|~", "text without spaces or shell characters")]
Line = Annotated[str, _matching(r"[^\n\r\0]+", "one line of text")]


class Table(BaseModel):
    """A table of the config. An unknown key is an error that suggests the nearest."""

    model_config = ConfigDict(strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"{table!r} is not a table; give keys: {', '.join(cls.model_fields)}")
        for key in table:
            if key not in cls.model_fields:
                raise _misplaced(key) or unknown("key", key, cls.model_fields)
        return table


class Grid(Table):
    model: Annotated[list[Label], BeforeValidator(values.listed)]
    dt: Annotated[list[float], BeforeValidator(values.dt_axis)]
    M: Annotated[list[int], BeforeValidator(values.length_axis)]
    replicates: Count
    dt_unit: Annotated[Literal["time", "tau"], Lower] = "time"
    pattern: Annotated[list[float], _each(values.positive)] = [1.0]
    x0: Annotated[Any, BeforeValidator(_start)] = None


class CandidateTable(Table):
    name: Label | None = None
    model: Label | None = None
    fixed: dict[str, Number] = {}
    priors: dict[str, dict[str, Any]] = {}
    observation: Law | None = None

    @model_validator(mode="after")
    def _names_a_model(self) -> "CandidateTable":
        if not (self.name or self.model):
            raise ValueError('a candidate needs a name or a model; add one, as in model = "DE"')
        return self


class LikelihoodTable(BaseModel):
    """A label and a kind; the likelihood checks its own options."""

    model_config = ConfigDict(strict=True, extra="allow")
    name: Label | None = None
    kind: Label | None = None


class ModelTable(Table):
    drift: Any
    diffusion: Any
    domain: Any = None
    bounds: Any = None
    start: Any = None
    correlation: Any = None
    hidden: Any = None
    covariates: Any = None


class OwnModels(Table):
    """The part of a config that `--models-file` reads."""

    models: dict[Label, ModelTable]


class Adaptive(Table):
    precision: Annotated[float, BeforeValidator(_precision)]
    min_replicates: Annotated[int, _at_least(10)] = 50


class Cluster(Table):
    kind: Annotated[Literal["slurm", "pbs", "sge", "lsf"], Lower]
    cores: Count
    memory: Annotated[str, BeforeValidator(_memory)]
    walltime: Annotated[int, BeforeValidator(_walltime)]  # seconds
    max_jobs: Count
    min_jobs: Annotated[int, _at_least(0)] = 0
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    host: Word | None = None
    python: Line | None = None
    log_directory: Word | None = None
    prologue: list[Line] = []
    directives: list[Line] = []
    options: dict[str, Any] = {}

    @model_validator(mode="after")
    def _agree(self) -> "Cluster":
        if self.min_jobs > self.max_jobs:
            raise ValueError(f"min_jobs is {self.min_jobs}; give at most max_jobs")
        if self.interface and self.host:
            raise ValueError("interface and host both say where to listen; give only one")
        return self


class Config(Table):
    seed: Annotated[int, _at_least(0)] = 0
    candidates: Annotated[list[CandidateTable], _each(_named)] = []
    likelihoods: Annotated[list[LikelihoodTable], _each(_named)] = [LikelihoodTable(name="exact")]
    initial: Annotated[Literal["stationary", "conditional"], Lower] = "stationary"
    observation: Law | None = None
    exposure: Annotated[Any, BeforeValidator(_exposure)] = None
    params: dict[str, Any]
    grid: Grid
    models: dict[Label, ModelTable] = {}
    adaptive: Adaptive | None = None
    cluster: Cluster | None = None


def _misplaced(key: str) -> ValueError | None:
    """TOML puts a key into the last table opened above it, which catches people out."""
    if key in Grid.model_fields:
        return ValueError(f"{key!r} belongs under [grid]; move it there")
    if key in Config.model_fields:
        return ValueError(f"{key!r} belongs at the top, above the first [table]; move it there")
    return None
