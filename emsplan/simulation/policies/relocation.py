"""The papers' relocation policies by name, and the one call through which they decide."""

import math

from emsplan.core.arrays import Records, kernel
from emsplan.core.strategy import Cover, Region
from emsplan.errors import InputError
from emsplan.simulation.policies import compliance, dmexclp, poisson_risk
from emsplan.simulation.policies.decision import STAY, Decision, RelocationRule

# Each policy's parameters, with the values used where none has been tuned.
POLICIES: dict[str, dict[str, float]] = {
    "none": {},
    "poisson-risk": {"summed": True, "gamma": 0.002},
    "dmexclp": {"busy_share": 0.4, "cost_per_min": 0.0005, "longest_min": 15.0},
    "compliance": {"busy_share": 0.4, "longest_min": 15.0},
}
_NONE, _POISSON_RISK, _DMEXCLP, _COMPLIANCE = range(len(POLICIES))
_UNCAPPED = 2**62


def make_rule(cover: Cover, fleet: int) -> RelocationRule:
    """Check the parameters, and put them as the kernels read them.

    `fleet` is the most units that are ever on duty.
    """
    name, parameters, region = cover.policy, cover.parameters, cover.region
    if name not in POLICIES:
        raise InputError(f"There is no policy {name!r}. Choose from {', '.join(POLICIES)}.")
    for key, value in parameters.items():
        if key not in POLICIES[name]:
            known = ", ".join(POLICIES[name]) or "none"
            raise InputError(f"{name} has no parameter {key!r}. Its parameters: {known}.")
        if not (0 < value < 1 if key == "busy_share" else 0 <= value < math.inf):
            raise InputError(f"{key} cannot be {value}. See [relocation] in emsplan.toml.")
    values = {**POLICIES[name], **parameters}
    busy_share = float(values.get("busy_share", 0.5))
    return RelocationRule(
        kind=list(POLICIES).index(name),
        max_moves=_UNCAPPED if cover.max_moves is None else cover.max_moves,
        # The paper's γ is per second.
        cost=float(60 * values["gamma"] if "gamma" in values else values.get("cost_per_min", 0)),
        summed=bool(values.get("summed")),
        busy_share=busy_share,
        longest_min=float(values.get("longest_min", 0)),
        ranking=compliance.ranking(region, fleet if name == "compliance" else 0, busy_share),
    )


@kernel
def decide(
    rule: RelocationRule, region: Region, units: Records, now: float, week_min: float, freed: int
) -> Decision:
    """Choose at most one move. `freed` is the unit that has just come clear, or -1."""
    if rule.kind == _POISSON_RISK:
        return poisson_risk.decide(rule, region, units, now, week_min)
    if rule.kind == _DMEXCLP:
        return dmexclp.decide(rule, region, units, now, freed)
    if rule.kind == _COMPLIANCE:
        return compliance.decide(rule, region, units, now)
    return STAY
