"""Roots with a finite slope at 0, so that an integrator can start from an empty tank, or drain one."""

import casadi as ca

_WIDTH = 1e-12  # of the straight piece about 0
_UNDERSHOOT = 1e-7  # an argument further below 0 than this is the model's fault, not the integrator's
_POWERS = (ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)


def has_roots(function: ca.Function) -> bool:
    return any(function.instruction_id(number) in _POWERS for number in range(function.n_instructions()))


def rounded(function: ca.Function) -> ca.Function:
    """The function with each fractional power continued through 0 as an odd, smooth curve."""
    arguments = function.sx_in()
    results = function.call(arguments)
    new: dict[int, ca.SX] = {}

    def latest(node: ca.SX) -> ca.SX:
        return new.get(node.element_hash(), node)

    for node in ca.vertsplit(ca.Function("steps", arguments, results).instructions_sx()):
        if node.is_leaf():
            continue
        operands = [latest(node.dep(position)) for position in range(node.n_dep())]
        operation = node.op()
        if operation in _POWERS:
            new[node.element_hash()] = _power(operands[0], ca.SX(0.5) if len(operands) == 1 else operands[1])
        else:
            new[node.element_hash()] = (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(
                operation, *operands
            )
    outputs = [ca.vertcat(ca.SX(0, 1), *map(latest, ca.vertsplit(ca.densify(each)))) for each in results]
    return ca.Function("rounded", arguments, outputs)


def _power(base: ca.SX, exponent: ca.SX) -> ca.SX:
    fractional = ca.logic_and(exponent > 0, exponent != ca.floor(exponent))
    root = ca.if_else(base < -_UNDERSHOOT, float("nan"), base * (base**2 + _WIDTH**2) ** ((exponent - 1) / 2))
    return ca.if_else(fractional, root, ca.if_else(fractional, 1, base) ** exponent)
