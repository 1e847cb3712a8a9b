"""What a design study gives. Losses are in the objective's unit, and positive whichever its sign."""

from pydantic import Field

from drto.case.schema.design import Criterion, Method, Strategy
from drto.records import Array, Record


class Held(Record):
    """A weighted sum of quantities that is kept at a set-point."""

    weights: dict[str, float]
    setpoint: float
    constraint: bool = False  # an active limit, rather than the method's choice

    def expression(self, digits: int = 17) -> str:
        """In the case's language. A rounded one is for reading only: its set-point would differ."""
        if list(self.weights.values()) == [1.0]:
            return next(iter(self.weights))
        terms = []
        for name, weight in self.weights.items():
            plain = name.replace("[", "_").replace("]", "_").replace(".", "_").isidentifier()
            factor = "" if abs(weight) == 1 else f"{abs(weight):.{digits}g} * "
            terms.append(f"{'-' if weight < 0 else '+'} {factor}{name if plain else f'({name})'}")
        return " ".join(terms).removeprefix("+ ")


class Confirmation(Record):
    """A structure on the nonlinear model. The figures are over those scenarios in which it is feasible."""

    losses: Array  # undefined where it is infeasible
    infeasible: dict[str, list[int]]  # for each reason, positions in `Design.scenarios`
    worst: float | None
    mean: float | None
    mean_percent: float | None  # of the optimum, unless that comes near zero

    @property
    def failures(self) -> int:
        return sum(map(len, self.infeasible.values()))


class Structure(Record):
    variables: list[str]
    held: list[Held]
    worst_loss: float | None  # the method's own
    mean_loss: float | None
    nonlinear_loss: float | None  # the worst; none unless every scenario is feasible
    nonlinear_mean_loss: float | None
    feasible: bool
    confirmation: Confirmation


class Rejection(Record):
    variables: list[str]
    reason: str


class SensorCount(Record):
    """The best minimum-loss combination of so many measurements."""

    size: int
    variables: list[str]
    worst_loss: float
    mean_loss: float
    norm: float  # Frobenius, of the loss matrix: unlike the mean loss it compares across sizes
    proven: bool


class Optimum(Record):
    objective: float
    values: dict[str, float]
    active: list[str]


class Derivatives(Record):
    """At the nominal optimum with its active limits held. The gains have a row for each candidate."""

    inputs: list[str]
    disturbances: list[str]
    candidates: list[str]
    gain: Array
    disturbance_gain: Array
    hessian: Array
    cross_hessian: Array
    sensitivity: Array


class Region(Record):
    """The scenarios whose optimum has the same limits active."""

    active: list[str]
    scenarios: list[int]


class ScenarioMap(Record):
    disturbances: dict[str, Array]
    objective: Array  # the optimum's; undefined where no operation is feasible
    regions: list[Region]


class Robustness(Record):
    """One local optimum, with Gershgorin's margins of the cost's Hessian in its free inputs."""

    objective: float
    controls: dict[str, float]
    margins: dict[str, float]
    eigenvalues: list[float]
    robust: bool


class Pairing(Record):
    """The matrices have a row for each regulated variable, and a column for each input."""

    optima: list[Robustness]
    regulated: list[str]
    inputs: list[str]
    gains: Array
    angles: Array  # degrees
    pairs: dict[str, str]
    alternatives: dict[str, list[str]]  # the inputs that no other beats in both reach and angle
    relative_gains: Array  # a row and a column for each pair
    supervisory_inputs: list[str]
    index: Array  # a row for each candidate, and a column for each supervisory input


class Controller(Record):
    """A PI loop. Without a gain, the control is itself what is held."""

    control: str
    held: Held
    start: float
    gain: float | None = None
    reset_time: float | None = None
    relative_gain: float | None = None
    time_constant: float | None = None
    setpoint_range: tuple[float, float] | None = None  # in which an optimizer above may move it


class Tuning(Record):
    before: float | None
    after: float
    within_limits: bool
    simulations: int


class Comparison(Record):
    """The time-averaged objective, for each time for which the disturbances stay level."""

    holds: Array
    objectives: dict[Strategy, Array]
    violations: dict[Strategy, Array]  # the largest of any constraint
    steady_limit: float | None  # of a plant that is always at its steady optimum
    crossovers: dict[Strategy, float | None]  # the hold from which an optimizer beats the loops


class Design(Record):
    method: Method
    criterion: Criterion
    maximize: bool
    optimum: Optimum
    structures: list[Structure]
    scenarios: ScenarioMap | None = None
    rejected: list[Rejection] = Field(default_factory=list)
    sensors: list[SensorCount] = Field(default_factory=list)
    derivatives: Derivatives | None = None
    pairing: Pairing | None = None
    chosen: int | None = None  # the position of the structure that the loops hold
    loops: list[Controller] = Field(default_factory=list)
    tuning: Tuning | None = None
    comparison: Comparison | None = None
    warnings: list[str] = Field(default_factory=list)
