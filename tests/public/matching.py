"""Comparing today's output with a release's. Today's may hold more, never less."""

import math
import re

# The keys of these objects are data, such as stations and methods.
_KEYED_BY_DATA = re.compile(
    r"(^|\.)(allocation|stations|shifts|by_priority|priorities|rejected|candidates"
    r"|by_area|area_names|by_month|by_load|capacity|placed)$"
)
# Whether these hold anything depends on what a run chose or noticed.
_MAY_BE_EMPTY = re.compile(
    r"(^|\.)(warnings|notes|assumed|moves|excluded|smallest_fleet|breaches|worse_off|changes"
    r"|levers_used|hours_saved)\b"
)


def shape(value):
    """The types at each key path, as in `{"candidates[].test.calls": "int"}`."""
    found = {}

    def visit(path, value):
        found.setdefault(path, set()).add("null" if value is None else type(value).__name__)
        if isinstance(value, list):
            for item in value:
                visit(f"{path}[]", item)
        elif isinstance(value, dict):
            for key, item in value.items():
                name = "*" if key.isdecimal() or _KEYED_BY_DATA.search(path) else key
                visit(f"{path}.{name}".lstrip("."), item)

    visit("", value)
    return {path: " ".join(sorted(found[path])) for path in sorted(found) if path}


def lost_keys(released, value):
    """The paths of the released shape that `value` lacks, or has with another type."""
    today, lost = shape(value), []
    for path, types in released.items():
        before, now = set(types.split()) - {"null"}, set(today.get(path, "").split()) - {"null"}
        if "float" in before:
            before.add("int")
        optional = _MAY_BE_EMPTY.search(path)
        if path not in today:
            inside = path[: optional.end()] if optional else path
            empty = not any(other.startswith((f"{inside}.", f"{inside}[")) for other in today)
            if not (inside in today and empty):
                lost.append(f"{path} is gone")
        elif before and (now - before or not (now or optional)):
            lost.append(f"{path} was {types}, and is {today[path]}")
    return lost


def changed_values(released, value, path=""):
    """The places where `value` differs from the release's, keys that it adds aside."""
    if isinstance(released, dict) and isinstance(value, dict):
        gone = [f"{path}.{key} is gone" for key in released if key not in value]
        pairs = [(f"{path}.{key}", released[key], value[key]) for key in released if key in value]
    elif isinstance(released, list) and isinstance(value, list) and len(released) == len(value):
        gone = []
        pairs = [(f"{path}[{i}]", item, value[i]) for i, item in enumerate(released)]
    else:
        numbers = isinstance(released, float) and isinstance(value, int | float)
        same = math.isclose(released, value, abs_tol=1e-6) if numbers else released == value
        return [] if same else [f"{path} was {released!r}, and is {value!r}"]
    return gone + [fault for at, old, new in pairs for fault in changed_values(old, new, at)]


def lost_names(released, today):
    """Both map a name to a list of names, such as a command to its flags."""
    return [
        (owner, name)
        for owner, names in released.items()
        for name in names
        if name not in today.get(owner, ())
    ]


def broken_calls(released, today):
    """The ways in which a call written for the released signature would now go wrong."""
    required, faults = "<class 'inspect._empty'>", []
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(today)}
    for place, (name, kind, default) in enumerate(released):
        if name not in now:
            faults.append(f"{name} is gone")
            continue
        new_place, new_kind, new_default = now.pop(name)
        if kind != "KEYWORD_ONLY" and (new_place, new_kind) != (place, kind):
            faults.append(f"{name} has moved")
        if default not in (required, new_default):
            faults.append(f"the default of {name} was {default}, and is {new_default}")
    return faults + [
        f"{name} is new and has no default"
        for name, (_, kind, default) in now.items()
        if default == required and not kind.startswith("VAR_")
    ]
