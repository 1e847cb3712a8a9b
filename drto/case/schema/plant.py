"""The tables that tie a case to a plant's tags: `[plant]`, `[setpoints]` and `[outputs]`."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from drto.case.schema.fields import Duration, Number, Positive, Table, WallSeconds

Policy = Literal["none", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
MPC_PARTS = ("target", "lower", "upper")


def check_endpoint(endpoint: str) -> str:
    address = urlsplit(endpoint)
    if "@" in address.netloc:
        raise ValueError("an endpoint holds no login: give `user`, and the password in the environment")
    if address.scheme != "opc.tcp" or not address.hostname or address.port == 0:
        raise ValueError('expected an address such as "opc.tcp://127.0.0.1:4840"')
    return (
        endpoint if address.port else address._replace(netloc=f"{address.netloc.rstrip(':')}:4840").geturl()
    )


class CommitTable(Table):
    """The tags by which the DCS takes over a whole set of staged values, or none of them."""

    sequence: str
    echo: str
    valid_until: str
    checksum: str


class MpcVariableTable(Table):
    """The tags of one of an MPC's variables. A manipulated variable's target is a `[setpoints]` entry."""

    of: str | None = None
    target: str | None = None
    lower: str | None = None
    upper: str | None = None
    in_service: str | None = None
    unit: str | None = None
    band: Positive | None = None  # limits lie this far from the plan; without it they are the problem's
    max_step: Positive | None = None

    @model_validator(mode="after")
    def _has_a_tag(self) -> Self:
        if not any(getattr(self, part) for part in MPC_PARTS):
            raise ValueError("give the node of a target, a lower or an upper limit")
        return self


class PlantTable(Table):
    endpoint: Annotated[str, AfterValidator(check_endpoint)]
    security: Policy
    # Paths stay as written: a relative one counts from the directory in which the command runs.
    certificate: str | None = None
    private_key: str | None = None
    server_certificate: str | None = None
    trust_store: str | None = None
    user: str | None = None
    password_env: str = "DRTO_PLANT_PASSWORD"
    password_file: str | None = None
    user_certificate: str | None = None
    user_private_key: str | None = None
    timeout: WallSeconds = Field(4.0, le=600)

    clock: str | None = None
    counter: str | None = None
    stale_after: WallSeconds = 10.0
    heartbeat: str | None = None
    owner: str | None = None
    permissive: str | None = None
    remote: str | None = None
    requested_mode: str | None = None
    actual_mode: str | None = None
    last_solution: str | None = None
    commit: CommitTable | None = None

    batch: str | None = None
    stage: str | None = None
    stage_request: str | None = None

    mpc: dict[str, MpcVariableTable] = Field(default_factory=dict)
    mpc_interval: Duration | None = None  # how long each step of a ramp lasts; a scan by default


class SetpointTable(Table):
    node: str | None = None
    unit: str | None = None  # of all its tags, and of `max_step`
    readback: str | None = None
    max_step: Positive | None = None
    permissive: str | None = None
    critical: bool = False  # losing it ends closed loop
    lower_limit: str | None = None
    upper_limit: str | None = None
    staged: str | None = None  # with `plant.commit`: where a value waits


class OutputTable(Table):
    of: str | None = None
    node: str
    unit: str | None = None
    lower: Number | None = None  # the tag's range, in its unit
    upper: Number | None = None
