"""Live advice: the best move now, from the code that the simulator ran."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from emsplan.core.requests import DAY_MIN
from emsplan.core.strategy import Cover
from emsplan.core.time_zones import load_time_zone
from emsplan.errors import InputError
from emsplan.relocation.plan_advice import PlanAdvisor, plan_in_force
from emsplan.relocation.policy_file import FOLDER, POLICY_FILE, TunedPolicies, fit_tuned, read_tuned
from emsplan.relocation.status import Advice, Fleet, Row, read_state
from emsplan.service import Service
from emsplan.simulation.policies.decision import STAY, Decision
from emsplan.simulation.policies.relocation import POLICIES, decide, make_rule
from emsplan.wording import count

__all__ = ["Advice", "Advisor", "advise"]

# A file, or its rows: [{"unit": "M1", "status": "free", "station": "S1"}, ...]
State: TypeAlias = str | PathLike[str] | Iterable[Mapping[str, Any]]

_UNTUNED = "dmexclp"


class Advisor:
    """A service's way of sending and moving units, loaded once for many decisions.

    It is that of the plan in force `on` a day, by default today. Where that plan moves no unit,
    moves follow the policy that `emsplan relocation` chose. `policy` names another.
    """

    def __init__(
        self, folder: str | PathLike[str], policy: str | None = None, *, on: date | None = None
    ) -> None:
        service = Service.open(Path(folder))
        self._zone = load_time_zone(service.settings.timezone)
        day, path = on or datetime.now(self._zone).date(), service.folder / FOLDER / POLICY_FILE
        self._plan = plan = None if policy else plan_in_force(service, day)
        self._mover: PlanAdvisor | _PolicyAdvisor
        if plan and (plan.posts_units or (plan.has_levers and not path.exists())):
            self._mover = plan
        else:
            self._mover = _PolicyAdvisor(service, policy)

    def advise(self, state: State, at: datetime | None = None) -> Advice:
        """Advise the best move `at` a time, by default now. With no zone it is local time."""
        if at is None or at.tzinfo:
            at = at.astimezone(self._zone) if at else datetime.now(self._zone)
        with _open_state(state) as rows:
            if isinstance(self._mover, PlanAdvisor):
                return self._mover.move(rows)
            return self._mover.move(rows, at)

    def send(
        self, state: State, lat: float, lon: float, priority: int = 1, *, als: bool = False
    ) -> Advice:
        """Advise whom to send to a new call there. With `als` it needs an advanced unit."""
        if self._plan is None:
            raise InputError(
                "Whom to send follows the published plan. Run `emsplan plan` first, and name no "
                "policy."
            )
        if priority < 1:
            raise InputError(f"There is no priority {priority}. The most urgent is 1.")
        place = self._plan.place(lat, lon)
        with _open_state(state) as rows:
            return self._plan.send(rows, place, priority, als)


@contextmanager
def _open_state(state: State) -> Iterator[list[Row]]:
    """Read the state, and report a fault in any row with its source."""
    named = isinstance(state, str | PathLike)
    rows = read_state(Path(state)) if isinstance(state, str | PathLike) else state
    try:
        yield list(rows)
    except InputError as error:
        raise InputError(f"{state if named else 'The state'}, {error}") from None


class _PolicyAdvisor:
    def __init__(self, service: Service, policy: str | None) -> None:
        settings, path = service.settings, service.folder / FOLDER / POLICY_FILE
        tuned = read_tuned(path) if path.exists() else _fit_untuned(service)
        self._name, self._tuned = policy or tuned.method, tuned
        self._reader = tuned.make_reader(settings.relocation.units)
        parameters = tuned.parameters.get(self._name, {})
        self._policy = make_rule(
            Cover(self._name, parameters, tuned.region, settings.relocation.max_moves),
            int(tuned.region.capacity.sum()),
        )
        self._warnings: tuple[str, ...] = ()
        if self._name not in tuned.parameters and POLICIES[self._name]:
            self._warnings = (
                f"{self._name} has not been tuned or back-tested for this service, and relocation "
                "can do harm. Run `emsplan relocation` first.",
            )
        elif self._name != tuned.method:
            self._warnings = (f"The back-test chose {tuned.method}, not {self._name}.",)

    def move(self, rows: list[Row], at: datetime) -> Advice:
        fleet = self._reader.read(rows)
        week_min = at.weekday() * DAY_MIN + at.hour * 60 + at.minute + at.second / 60
        # The simulator frees one unit at a time. Of several, the first with a move is advised.
        decision = STAY
        for freed in fleet.freed or [-1]:
            found = decide(self._policy, self._tuned.region, fleet.units, 0.0, week_min, freed)
            if decision[0] < 0 or found[0] == freed:
                decision = found
            if found[0] == freed >= 0:
                break
        return self._explain(fleet, decision)

    def _explain(self, fleet: Fleet, decision: Decision) -> Advice:
        unit, station, score = decision
        if unit < 0:
            reason = self._explain_stay(fleet)
            return Advice("stay", None, None, None, reason, self._name, self._warnings)
        stations = self._tuned.stations
        ids = stations[fleet.units["post"][unit]], stations[station]
        origin, destination = (self._tuned.names.get(each, each) for each in ids)
        if self._name == "poisson-risk" and score > 0:
            reason = (
                f"A unit averts more risk of an unmet priority 1 call at {destination} than at "
                f"{origin}, by more than the drive costs (h = {score:.2f})."
            )
        elif self._name == "compliance":
            reason = (
                f"With {count(_count_free(fleet), 'unit')} free, the table wants one more at "
                f"{destination} (rank {score:.0f}), and {origin} can spare one."
            )
        elif score > 0:
            reason = (
                f"At {destination} rather than {origin} it adds {100 * score:.2f} points of "
                "expected priority 1 coverage, net of the drive's cost."
            )
        else:
            reason = f"{origin} is full, and {destination} is the next best for priority 1."
        name = fleet.names[unit]
        return Advice("move", name, *ids, reason, self._name, self._warnings, origin, destination)

    def _explain_stay(self, fleet: Fleet) -> str:
        if self._name == "none":
            chosen = self._tuned.method == "none"
            return (
                "No policy beat the fixed plan in the back-test." if chosen else "No policy is set."
            )
        if not _count_free(fleet):
            return "No unit is free."
        if fleet.units["moves"][fleet.units["leave_min"] <= 0].min() >= self._policy.max_moves:
            return "Every free unit has used its moves for this shift."
        return {
            "poisson-risk": "No move from a station lowers the risk by more than its drive costs.",
            "dmexclp": "No allowed move adds more coverage than its drive costs.",
            "compliance": "The free units match the table, or no allowed move would mend it.",
        }[self._name]


def advise(
    folder: str | PathLike[str],
    state: State,
    *,
    at: datetime | None = None,
    policy: str | None = None,
) -> Advice:
    """Advise the best move now for the service in `folder`, or to stay."""
    return Advisor(folder, policy, on=at.date() if at else None).advise(state, at)


def _count_free(fleet: Fleet) -> int:
    return int((fleet.units["leave_min"] <= 0).sum())


def _fit_untuned(service: Service) -> TunedPolicies:
    from emsplan.fit.build import build_world
    from emsplan.fit.model import fit_service
    from emsplan.ingest.store.refresh import load_history

    history, settings = load_history(service), service.settings
    days = history.days[-settings.plan.history_days :]
    model = fit_service(history, settings, days, service.resolve)
    world = build_world(history.calls, history.stations, model)
    return fit_tuned(world, settings, days, _UNTUNED, {})
