"""Two tanks as a unit with the whole handshake. Each tag's last name is its key."""

from functools import cache

from tests.service.rig import node, tanks

HORIZON = 36
CONTROLS = {"u": {"lower": 0, "upper": 2, "max_rate": 0.4}, "v": {"lower": 0, "upper": 1, "max_rate": 0.3}}


def nodes(*names):
    return {name: node(name) for name in names}


def short(address):
    return address.rpartition("s=")[2]


COMMIT = {
    "plant": {
        "commit": nodes("sequence", "echo", "valid_until", "checksum"),
        **nodes("owner", "remote", "actual_mode"),
    },
    "setpoints": {name: {"staged": node(f"{name}.staged")} for name in "uv"},
}
WIRINGS = {"plain": {}, "watchdog": {"plant": nodes("owner", "remote", "actual_mode")}, "commit": COMMIT}


@cache
def unit_case(wiring="plain", lease=4.0):
    limits = {
        name: {"lower_limit": node(f"{name}.low"), "upper_limit": node(f"{name}.high")} for name in "uv"
    }
    changes = {
        "problem": {"horizon": HORIZON, "controls": CONTROLS},
        "solver": {"elements": 6},
        "plant": nodes("clock", "heartbeat", "permissive"),
        "measurements": {"x": {"critical": True, "frozen": 3}},
        "setpoints": limits,
        "outputs": {
            "level": {"of": "x", "node": node("level"), "lower": 0, "upper": 0.7},
            "ratio": {"of": "1 / max(d + 0.015, 0)", "node": node("ratio"), "lower": 0, "upper": 500},
        },
        # A made-up plan is never followed, which must not call for a run in every scan.
        "loop": {"lease": lease, "timeout": 15, "trigger": {"conformity": 1e6, "jump": 1e6}},
        "simulator": {"noise": 1, "dcs": {"watchdog": 9}},
    }
    return tanks(changes, {"setpoints": {"v": {"permissive": node("v.permissive")}}}, WIRINGS[wiring])
