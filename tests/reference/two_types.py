"""Two vehicle types by plain enumeration, from the prose definitions of the classes.

A scenario is a list of incidents `(bls, als, [response minutes by station])`. A placement is
`(basic units by station, advanced units by station)`.
"""

from functools import cache
from itertools import combinations, combinations_with_replacement, product


def class_of(need, responses, within):
    if not responses:
        return "null"
    name = "total" if len(responses) == need else "partial"
    return name if max(responses) <= within else name + "-late"


def incident_value(need, responses, rules, penalty, surrogate):
    if surrogate:
        on_time, late = rules.surrogate_weights
        earned = sum(on_time if r <= rules.within_min else late for r in responses)
        return earned - penalty * (need - len(responses))
    names = ["total", "total-late", "partial", "partial-late", "null"]
    worth = dict(zip(names, [*rules.weights, -penalty], strict=True))
    return worth[class_of(need, responses, rules.within_min)]


def best_dispatch(scenario, placement, rules, penalty, surrogate=False):
    """The best value over every way to hand the units to the incidents."""
    units = [
        (kind, station)
        for kind, counts in zip(("bls", "als"), placement, strict=True)
        for station, number in enumerate(counts)
        for _ in range(number)
    ]

    @cache
    def best(index, free):
        if index == len(scenario):
            return 0.0
        bls, als, response = scenario[index]
        values = []
        for size in range(bls + als + 1):
            for team in combinations(sorted(free), size):
                times = [response[units[unit][1]] for unit in team]
                if sum(units[unit][0] == "bls" for unit in team) > bls:
                    continue
                if any(time >= rules.limit_min and time > rules.within_min for time in times):
                    continue
                value = incident_value(bls + als, times, rules, penalty, surrogate)
                values.append(value + best(index + 1, free - set(team)))
        return max(values)

    return best(0, frozenset(range(len(units))))


def objective(scenarios, placement, rules, surrogate=False):
    penalty = 1 / len(scenarios) + 0.0005 if rules.penalty is None else rules.penalty
    values = [best_dispatch(one, placement, rules, penalty, surrogate) for one in scenarios]
    return sum(values) / len(values)


def placements(bls, als, capacity):
    stations = range(len(capacity))

    def spreads(units):
        for chosen in combinations_with_replacement(stations, units):
            yield [chosen.count(station) for station in stations]

    for basic, advanced in product(spreads(bls), spreads(als)):
        if all(b + a <= room for b, a, room in zip(basic, advanced, capacity, strict=True)):
            yield basic, advanced


def optimum(scenarios, bls, als, capacity, rules, surrogate=False):
    return max(
        objective(scenarios, placement, rules, surrogate)
        for placement in placements(bls, als, capacity)
    )
