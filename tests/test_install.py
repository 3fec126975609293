"""The commands as a user gets them: installed outside the checkout, from a wheel or a git URL."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def fetch(url, server):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while server.poll() is None:
        try:
            return direct.open(url, timeout=120)
        except urllib.error.HTTPError:
            raise
        except urllib.error.URLError:
            time.sleep(0.3)
    pytest.fail("JupyterLab stopped")


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.long
def test_lab_opens_the_notebooks_in_a_folder_of_the_users(route, tmp_path, missing):
    if route == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
        (source,) = tmp_path.glob("*.whl")
    else:
        if not (ROOT / ".git").exists():
            missing("needs a git checkout")
        source = f"git+{ROOT.as_uri()}"
    site, home = tmp_path / "site", tmp_path / "home"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, source], check=True)
    home.mkdir()
    environment = os.environ | {"PYTHONPATH": str(site), "HOME": str(home), "JUPYTER_TOKEN": "t"}
    code = "import smilesnb as sm; print(sm.__file__, len(sm.load_example('flu-1918')))"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=home, env=environment, text=True)
    assert found.split() == [str(site / "smilesnb" / "__init__.py"), "92"]

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "smilesnb", "lab", "--no-browser", "--port", str(port), "--ip=127.0.0.1"]
    with subprocess.Popen(command, cwd=home, env=environment) as server:
        try:
            assert "00_explorer.ipynb" in fetch(f"http://127.0.0.1:{port}/?token=t", server).url
            listing = json.load(fetch(f"http://127.0.0.1:{port}/api/contents?token=t", server))
        finally:
            server.terminate()
    names = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
    assert sorted(entry["name"] for entry in listing["content"]) == [*names, "README.md"]
    assert (home / "smilesnb-notebooks" / names[0]).is_file()

    subprocess.run(
        [sys.executable, "-m", "smilesnb", "course", "term"], cwd=home, env=environment, check=True
    )
    lessons = sorted((home / "term" / "students" / "lessons").glob("*.ipynb"))
    assert [path.name for path in lessons] == names
    assert not any("<details" in path.read_text("utf-8") for path in lessons)
