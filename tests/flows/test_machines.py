"""What differs between machines: the code page, a read-only install, and the user's own Prefect."""

import os
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from support import EMSPLAN, ROOT, run

from emsplan.tasks.runtime.fingerprint import code_version
from emsplan.wording import quote_for_shell


def python(program, folder, **env):
    (folder / "program.py").write_text(program)
    command = sys.executable, folder / "program.py"
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | env)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_name_outside_the_code_page_is_escaped(tmp_path):
    header = "request,time_min,priority,station,response_min,round_trip_min"
    table = tmp_path / "requests.csv"
    table.write_text(f"{header}\n1,0,1,Łódź,4,30\n2,50,1,Łódź,5,30\n", encoding="utf-8")
    command = EMSPLAN, "solve", table, "--method", "uniform", "--fleet", "1", "--within", "8"
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, capture_output=True, env=env)
    assert done.returncode == 0, done.stderr
    assert r"\u0141ód\u017a" in done.stdout.decode("cp1252")


@pytest.mark.parametrize(
    ("platform", "path", "typed"),
    [
        ("win32", r"C:\ems\city", r"C:\ems\city"),
        ("win32", r"C:\my city", r'"C:\my city"'),
        ("linux", "my city", "'my city'"),
    ],
)
def test_a_path_is_quoted_for_the_shell_of_the_system(platform, path, typed, monkeypatch):
    monkeypatch.setattr(sys, "platform", platform)
    assert quote_for_shell(path) == typed


def test_a_kernel_runs_where_numba_has_no_folder_for_its_cache(tmp_path):
    program = """
from emsplan.core.arrays import kernel
@kernel
def double(x):
    return 2 * x
print(double(21), len(double.signatures))
"""
    # Numba may then use only the folder named, and none can be made inside a file.
    only = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    nowhere = str(tmp_path / "program.py" / "cache")
    assert python(program, tmp_path, NUMBA_CACHE_DIR=nowhere, **only) == ["42", "1"]


def test_a_wheel_has_the_code_version_of_its_checkout(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    installed = shutil.copytree(ROOT / "emsplan", tmp_path / "emsplan", ignore=skipped)
    for name in ("cli", "flows", "tasks", "sql"):
        shutil.copytree(ROOT / name, installed / name, ignore=skipped)
    errors = installed / "errors.py"
    errors.write_bytes(errors.read_bytes().replace(b"\n", b"\r\n"))  # as Git writes on Windows
    program = f"""
from emsplan.tasks.runtime import fingerprint
print(fingerprint.__file__.startswith({str(installed)!r}), fingerprint.code_version())
open({str(errors)!r}, "a").write("#")
print(fingerprint.code_version.__wrapped__())
"""
    from_the_copy, version, edited = python(program, tmp_path)
    assert from_the_copy == "True"
    assert version == code_version() != edited


class Unauthorised(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(401)
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_POST = do_GET

    def log_message(self, *_):
        pass


def test_the_server_of_a_prefect_profile_is_used_and_a_401_asks_for_credentials(city, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Unauthorised) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        api = f"http://127.0.0.1:{server.server_port}/api"
        profiles = f'active = "work"\n[profiles.work]\nPREFECT_API_URL = "{api}"\n'
        (tmp_path / "profiles.toml").write_text(profiles)
        said = run("plan", city.folder, env={"PREFECT_HOME": str(tmp_path)}, code=2).stderr
        server.shutdown()
    using, failure = said.splitlines()
    assert api in using and api in failure and "HTTP 401" in failure
    assert "PREFECT_API_AUTH_STRING" in failure and "Start it" not in failure
