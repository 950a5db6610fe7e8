import pytest

from . import uses


@pytest.fixture(scope="session")
def shapes():
    """The key paths and types of everything that any release printed or stored."""
    found = {}
    for release in uses.recorded("shapes"):
        for name, paths in release.items():
            found[name] = paths | found.get(name, {})
    return found


@pytest.fixture(scope="session")
def values():
    """What each use gave. A later release records a use again only where it has added names."""
    return {name: value for release in uses.recorded("values") for name, value in release.items()}


@pytest.fixture
def town(tmp_path):
    return uses.unpack(tmp_path)
