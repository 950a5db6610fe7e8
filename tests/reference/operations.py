"""The operations simulator's plain twin: objects, a list for a queue, and no shortcuts.

It shares the world and the strategy with the simulator, and none of the simulator's code. After
every event it serves the queue, and after some the policy may make one move.
"""

import math
from datetime import timedelta

import numpy as np
from reference.cover_policies import make_cover_policy
from reference.crews import Garage, list_new_days
from reference.jobs import Trip, make_calls
from reference.tactics import CoverageTactics
from reference.units import Leg, Unit, find_end_of_outage

from emsplan.core.geometry import on_plane, points


def simulate(world, strategy):
    """Replay the world's calls, and give what happened as the tables of `traces.COLUMNS`."""
    service = _Service(world, strategy)
    service.run()
    return _tabulate(world, service)


class _Service:
    def __init__(self, world, strategy):
        self.model, self.practice, self.rule = world.model, world.model.practice, strategy.rule
        self.zero_min, self.now = world.clock.zero_min, -math.inf
        roster, tactics, stations = strategy.roster, strategy.tactics, points(world.stations)
        self.calls = make_calls(world, typed=any(crew.als is not None for crew in roster.crews))
        self.coming = [job for c in sorted(self.calls, key=lambda c: c.ready) for job in c.jobs]
        self.waiting, self.latest = [], self.coming[0].call
        self.moves, self.move_ups, self.risk, self.busy_min = [], 0, 0, 0

        posts = tactics.posts if tactics else ()
        self.stations, self.names = range(len(stations)), [*world.names, *(p.name for p in posts)]
        spots = np.vstack([stations, *((post.lat, post.lon) for post in posts)])
        self.places = [tuple(place) for place in on_plane(spots, stations).tolist()]
        self.cover = strategy.cover and make_cover_policy(strategy.cover)
        self.tactics = tactics and CoverageTactics(tactics, self.names, spots, self.places)
        self.sending, self.posting = tactics and tactics.sending, tactics and tactics.posting
        self.divert_gain_min = self.practice.divert_gain_min
        if tactics:
            self.divert_gain_min = min(self.divert_gain_min, tactics.divert_gain_min)

        self.garage, self.units = Garage(roster, world, self.make_unit), []
        self.new_days = list_new_days(roster, world) if self.cover or self.posting else []

    def make_unit(self, turn):
        """Each turn of duty has a new unit, which keeps the moves made earlier in its shift."""
        home = self.names.index(turn.crew.station)
        unit = Unit(turn.crew, turn.number, home, self.places[home], self.practice.dispatch_on_road)
        for other in self.garage.turns:
            if other.unit and (other.number, other.shift_end) == (turn.number, turn.shift_end):
                unit.moves = other.unit.moves
        return unit

    def run(self):
        """At one moment the clock's events come first, then units' reports, and then a new job."""
        while self.coming or self.waiting:
            reporting = [u for u in self.units if u.owes_report or u.available_from > self.now]
            unit = min(reporting, key=lambda u: u.available_from, default=None)
            report = unit.available_from if unit else math.inf
            job = self.coming[0].call.ready if self.coming else math.inf
            timer = self.find_next_timer()
            if min(timer, report, job) == math.inf:
                break
            self.now = max(self.now, min(timer, report, job))
            if timer <= min(report, job):
                self.change_crews()
                self.respond()
            elif report <= job:
                from_job, unit.owes_report = unit.owes_report, False
                self.respond(unit, from_job)
            else:
                self.latest = self.coming[0].call
                self.waiting.append(self.coming.pop(0))
                self.respond()
        for turn in self.garage.on_duty():
            if turn.end < math.inf:
                self.send_home(turn.unit, turn.end)

    def find_next_timer(self):
        """Give the next moment at which crews change, a day starts or a held call is let go."""
        times = [self.garage.next_change, *(start for start, _ in self.new_days[:1])]
        if self.sending and self.sending.hold_at:
            ends = (job.call.ready + self.sending.hold_min for job in self.waiting)
            times += [end for end in ends if end > self.now]
        return min(times)

    def change_crews(self):
        for turn in self.garage.on_duty():
            if turn.end <= self.now:
                self.send_home(turn.unit, turn.end)
        self.garage.change(self.now)
        self.units = [turn.unit for turn in self.garage.on_duty()]
        while self.new_days and self.new_days[0][0] <= self.now:
            _, number = self.new_days.pop(0)
            for unit in self.units:
                if unit.number == number:
                    self.start_new_day(unit)

    def start_new_day(self, unit):
        """A permanent crew heads home with its cap on moves renewed.

        A cover policy then treats it as having come clear. Tactics leave a free one to its drive.
        """
        unit.moves = 0
        if unit.post != unit.home:
            self.send_home(unit, self.now)
            unit.owes_report = True
        if self.tactics and unit.is_free(self.now):
            unit.owes_report = False

    def send_home(self, unit, now):
        """A busy unit finishes its job first. This one drive ignores the time of day."""
        if unit.post != unit.home:
            start, misjudged_min = max(now, unit.back.start), unit.expected_back - unit.back.end
            self.drive_to_post(unit, unit.home, unit.stop(now), start, 1)
            unit.expected_back += misjudged_min

    def routine_min(self, origin, post):
        lines = self.model.travel.by_distance
        return float(lines.minutes(math.dist(origin, self.places[post]), 0))

    def drive_to_post(self, unit, post, origin, start, day_factor):
        end = start + self.routine_min(origin, post) * day_factor
        unit.head_for(post, Leg(origin, self.places[post], start, end))

    def respond(self, reporting=None, from_job=False):
        """Serve the queue, and let the policy move a unit if that is called for."""
        if self.tactics:
            for unit in self.units:
                if unit.available_from <= self.now:
                    self.check_in_service(unit)
        sent = self.serve_queue()
        still_free = reporting if reporting and reporting.is_free(self.now) else None
        if self.cover:
            since_latest = self.now - self.latest.received
            week_min = self.latest.week_min + since_latest
            if sent:
                self.risk += sent * self.cover.measure_risk(self.units, self.now, week_min)
            more_at_once = self.coming and self.coming[0].call.ready == self.now
            if reporting or (sent and not more_at_once):
                self.apply_cover_policy(week_min, still_free)
        if self.posting and (sent or from_job):
            on_road = from_job and still_free and not still_free.is_standing(self.now)
            self.apply_tactics(still_free if on_road else None)

    def apply_cover_policy(self, week_min, reporting):
        """Every move counts towards the cap, and takes the time that the policy reckoned with."""
        if move := self.cover.choose_move(self.units, self.now, week_min, reporting):
            unit, station = move
            self.note_move(unit, station)
            unit.moves += 1
            end = self.now + self.cover.drive_min(unit, station, self.now) * self.latest.day_factor
            unit.head_for(station, Leg(unit.stop(self.now), self.places[station], self.now, end))

    def apply_tactics(self, cleared):
        """Only the move of a standing unit counts towards the cap."""
        if move := self.tactics.choose_move(self.units, self.now, cleared):
            unit, site = move
            self.note_move(unit, site)
            if not cleared:
                unit.moves += 1
            self.drive_to_post(unit, site, unit.stop(self.now), self.now, self.latest.day_factor)

    def note_move(self, unit, site):
        self.moves.append((self.now, unit.crew.name, self.names[unit.post], self.names[site]))
        self.move_ups += unit.is_standing(self.now)

    def check_in_service(self, unit):
        """Ask a unit whether it is in service. Until it is asked, it is taken to be."""
        end = find_end_of_outage(unit.crew, self.zero_min + self.now, self.model.out_of_service)
        if end is not None:
            unit.known_out_until = end - self.zero_min
        return end is None

    def serve_queue(self):
        """Go by priority, advanced needs first, and then in order. Give how many units were sent.

        A job that has to wait blocks those of its own kind, and no others.
        """

        def kind(job):
            return job.call.priority, not job.als

        blocked, sent = set(), 0
        while open_jobs := [job for job in self.waiting if kind(job) not in blocked]:
            job = min(open_jobs, key=kind)
            if self.dispatch(job):
                sent += 1
            elif self.practice.queue:
                blocked.add(kind(job))
                continue
            self.waiting.remove(job)
        return sent

    def is_held(self, call):
        """A lower priority waits a little while few units are available."""
        sending = self.sending
        if not (sending and sending.hold_at and self.practice.queue and call.priority > 1):
            return False
        available = sum(unit.is_available(self.now) for unit in self.units)
        return available <= sending.hold_at and self.now < call.ready + sending.hold_min

    def dispatch(self, job):
        """Send a unit to the job if one can go, and tell whether one did."""
        call = job.call
        if self.is_held(call):
            return False
        able = [unit for unit in self.units if unit.als or not job.als]
        able = [unit for unit in able if call.priority == 1 or not unit.crew.reserved]
        km_of = {unit: self.measure_km(unit, call) for unit in able if unit.is_available(self.now)}
        unit = self.choose_unit(job, km_of) if km_of else None
        if unit and not self.check_in_service(unit):
            return self.dispatch(job)
        if other := self.choose_diversion(call, able, km_of.get(unit)):
            self.divert(other, job)
        elif unit:
            standing, turnout_min = unit.is_standing(self.now), call.row["job_turnout_min"]
            self.send(unit, job, unit.stop(self.now), km_of[unit], turnout_min, standing)
        return job.trip is not None

    def measure_km(self, unit, call):
        if unit.is_standing(self.now) and unit.post in self.stations:
            return call.km_from_station(unit.post, self.places[unit.post])
        return math.dist(unit.back.at(self.now), call.scene)

    def choose_unit(self, job, km_of):
        """Take the nearest, but pass over a scarce unit if another would arrive in time.

        Scarce are an advanced unit where a basic one will do, and for a lower priority the last
        unit of the protected station. Ties go to a reserved unit, a basic one, and then by roster.
        """
        call, priority = job.call, job.call.priority
        by_distance = sorted(
            km_of, key=lambda u: (round(km_of[u], 9), not u.crew.reserved, u.als, u.number)
        )
        scarce = [unit for unit in km_of if unit.als and not job.als]
        left_min = self.practice.targets.threshold(priority)
        if self.rule:
            left_min = self.rule.bound_min[min(priority, len(self.rule.bound_min)) - 1]
            protected = self.rule.station_at(np.array([call.week_min]))[0]
            there = [u for u in self.units if u.post == protected and u.is_available(self.now)]
            if priority > 1 and len(there) == 1:
                scarce += there
        stages = self.now - call.received, self.model.jobs.turnout.mean(priority)
        left_min -= sum(stages[call.stages_off_clock :])
        in_time = [unit for unit in by_distance if call.drive_min(km_of[unit]) <= left_min]
        usual = next((unit for unit in in_time if unit not in scarce), by_distance[0])
        # Coverage has a say only for a call that has not had to wait.
        if self.sending and self.sending.slack_km and priority > 1 and self.now == call.ready:
            return self.tactics.choose_least_missed(usual, km_of, priority, self.units, self.now)
        return usual

    def choose_diversion(self, call, able, free_km):
        """Find the nearest unit on its way to a lower priority, if it beats the free one enough."""
        if self.divert_gain_min == math.inf:
            return None
        km_of = {
            unit: math.dist(unit.job.trip.drive.at(self.now), call.scene)
            for unit in able
            if unit.job
            and unit.job.call.priority > call.priority
            and self.now < min(unit.job.trip.drive.end, unit.job.trip.clear)
        }
        limit_min = math.inf if free_km is None else call.drive_min(free_km) - self.divert_gain_min
        quicker = [unit for unit in km_of if call.drive_min(km_of[unit]) < limit_min]
        return min(quicker, key=lambda unit: (round(km_of[unit], 9), unit.number), default=None)

    def divert(self, unit, job):
        """The job that it leaves goes to the front of the queue. It turns out only once."""
        dropped, drive = unit.job, unit.job.trip.drive
        self.busy_min -= dropped.trip.clear - self.now
        unit.legs = [leg for leg in unit.legs if leg.start < dropped.trip.dispatched]
        unit.legs.append(drive.until(self.now))
        dropped.trip, dropped.diverted = None, True
        self.waiting.insert(0, dropped)
        place, turnout_min = drive.at(self.now), max(drive.start - self.now, 0)
        self.send(unit, job, place, math.dist(place, job.call.scene), turnout_min, False)

    def send(self, unit, job, origin, km, turnout_min, standing):
        """Give the unit three legs: to the scene, on to where it comes clear, and to its post."""
        call, row, start = job.call, job.call.row, self.now + turnout_min
        drive = Leg(
            origin, call.scene, start, start + call.drive_min(km) * row["job_travel_factor"]
        )
        if row["cancelled"]:
            clear = self.now + row["job_cancelled_min"]
            out, end = drive.until(clear), drive.at(clear)
        else:
            stages = row["job_scene_min"] + row["job_transport_min"] + row["job_handover_min"]
            clear, out, end = drive.end + stages, drive, call.end
        onward = Leg(out.destination, end, out.end, clear)
        job.trip = Trip(unit, unit.post, standing, self.now, drive, clear, out.km + onward.km)
        self.busy_min += clear - self.now
        unit.job, unit.owes_report = job, True
        unit.legs += [out, onward]
        self.drive_to_post(unit, unit.post, end, clear, call.day_factor)
        # The dispatcher knows only mean times, and reckons the drive back from the scene.
        jobs = self.model.jobs
        away_min = jobs.turnout.mean(call.priority) + call.drive_min(km)
        away_min += jobs.mean_service_min(np.array([call.priority]))[0]
        unit.expected_back = self.now + away_min + self.routine_min(call.scene, unit.post)


def _tabulate(world, service):
    first = service.calls[0]

    def ms_after(call, minute):
        moment = first.row["time"] + timedelta(minutes=minute - first.received)
        return round((moment - call.row["time"]) / timedelta(milliseconds=1))

    def describe(job):
        call, trip = job.call, job.trip
        if trip is None:
            return call.row["call"], None, None, False, job.diverted, *[None] * 6
        attended = not call.row["cancelled"]
        return (
            call.row["call"],
            trip.unit.crew.name,
            service.names[trip.post],
            trip.from_station,
            job.diverted,
            ms_after(call, trip.dispatched),
            ms_after(call, trip.drive.start) if trip.drive.start <= trip.clear else None,
            ms_after(call, trip.drive.end) if attended else None,
            ms_after(call, trip.clear),
            trip.drive.end - call.received if attended else None,
            trip.km,
        )

    def time_responses(call):
        minutes = [job.clock_min for job in call.jobs]
        counts = world.model.responders_count(call.priority)
        responder_min = call.row["job_responder_min"] if counts else math.inf
        return call.row["call"], min(*minutes, responder_min), max(minutes)

    turns = [turn for turn in service.garage.turns if turn.unit]
    totals = {
        "overrun_hours": sum(max(turn.unit.back.end - turn.shift_end, 0) for turn in turns) / 60,
        "busy_hours": service.busy_min / 60,
        "km": sum(leg.km for turn in turns for leg in turn.unit.legs),
        "moves": len(service.moves),
        "risk": service.risk,
        "move_ups": service.move_ups,
    }
    scored = [call for call in service.calls if call.row["located"] and not call.row["cancelled"]]
    return {
        "trips": [describe(job) for call in service.calls for job in call.jobs],
        "moves": [(ms_after(first, minute), *move) for minute, *move in service.moves],
        "responses": [time_responses(call) for call in scored],
        "totals": [(name, total / len(world.days)) for name, total in totals.items()],
    }
