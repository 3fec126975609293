"""Starts the served app, JupyterLab and Chromium on loopback, for the browser tests and the benchmark."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import nbformat

TIMEOUT_SECONDS = 180  # A first fit compiles, perhaps on a busy machine.
_OFFLINE_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


def find_chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=TIMEOUT_SECONDS * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_OFFLINE_FLAGS)
        yield browser
        browser.close()


@contextmanager
def guarded_page(browser, width=1366, height=900, excused=None, **options):
    """A new visitor's page. It fails on a console error, a dialog, or a request that would leave loopback.

    Faults that match the pattern ``excused`` do not fail it. Such a request is refused all the same.
    """
    context = browser.new_context(viewport={"width": width, "height": height}, **options)
    context.set_default_timeout(TIMEOUT_SECONDS * 1000)
    page = context.new_page()
    faults = []

    def leaves(url):
        parts = urlsplit(url)
        return parts.scheme in ("http", "https", "ws", "wss") and parts.hostname != "127.0.0.1"

    def refuse(route):
        faults.append(f"request: {route.request.url}")
        route.abort()

    def logged(line):
        if line.type == "error":
            faults.append(f"console: {line.text} ({line.location.get('url')})")

    def dialog(box):
        faults.append(f"dialog: {box.message}")
        box.dismiss()

    context.route(leaves, refuse)
    page.on("websocket", lambda opened: leaves(opened.url) and faults.append(f"socket: {opened.url}"))
    page.on("console", logged)
    page.on("pageerror", lambda error: faults.append(f"exception: {error}"))
    page.on("dialog", dialog)
    try:
        yield page
        unexpected = {fault for fault in faults if not (excused and re.search(excused, fault))}
        assert not unexpected, sorted(unexpected)
    finally:
        context.close()


@dataclass
class Server:
    url: str
    pid: int
    log: Path


@contextmanager
def _server(command, environment=None, cwd=None, prefix=()):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder, open(log := Path(folder) / "log", "w") as output:
        arguments = [*prefix, sys.executable, *(part.format(port=port) for part in command)]
        environment = os.environ | (environment or {})
        process = subprocess.Popen(arguments, stdout=output, stderr=output, env=environment, cwd=cwd)
        try:
            deadline = time.monotonic() + TIMEOUT_SECONDS
            while not _listens(port):
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.2)
            yield Server(f"http://127.0.0.1:{port}", process.pid, log)
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def served_app(environment=None):
    command = ["-c", "from smilesnb.apps._serve import serve; serve(port={port}, show=False)"]
    return _server(command, environment)


@dataclass
class Lab:
    server: Server
    folder: Path
    token: str

    def run_cell(self, page, source):
        """Run ``source`` as the only cell of a new notebook."""
        kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)], metadata=kernel)
        nbformat.write(notebook, self.folder / "cell.ipynb")
        self.run(page, self.folder / "cell.ipynb")

    def run(self, page, notebook):
        """Open a copy of the file ``notebook`` in ``page``, and run all its cells."""
        name = f"{secrets.token_hex(4)}.ipynb"
        shutil.copy(notebook, self.folder / name)
        page.goto(f"{self.server.url}/doc/workspaces/{name[:8]}/tree/{name}?token={self.token}")
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'"
        )
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")


@contextmanager
def jupyterlab(environment=None, launcher=("-m", "jupyterlab"), prefix=()):
    """JupyterLab with settings of its own, which asks the network for neither news nor extensions.

    ``launcher`` has Python's arguments that start it, and ``prefix`` is a command that runs Python.
    """
    with tempfile.TemporaryDirectory() as home:
        token = secrets.token_hex(16)
        folder = Path(home) / "notebooks"
        folder.mkdir()
        plugin = Path(home) / "JUPYTER_CONFIG_DIR/lab/user-settings/@jupyterlab/apputils-extension"
        plugin.mkdir(parents=True)
        (plugin / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
        places = ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
        own = {name: f"{home}/{name}" for name in places} | {"JUPYTER_TOKEN": token}
        options = (
            "--no-browser --allow-root --ip=127.0.0.1 --port={port} --expose-app-in-browser "
            "--ServerApp.port_retries=0 --LabApp.news_url=None --LabApp.extension_manager=readonly "
            "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
        )
        with _server([*launcher, *options.split()], own | (environment or {}), folder, prefix) as server:
            yield Lab(server, folder, token)


# JavaScript for the parameters of the app's header, which has the "ping" that Python answers with a "pong".
HEADER = "[...Bokeh.index.all_views()].find((view) => view.model.data?.properties?.ping).model.data"


def wait_for_python(page, round_trips=1):
    """Wait until Python has handled all that the page has sent, and the page all that Python sent back."""
    page.wait_for_function(f"() => {{ try {{ return {HEADER}.pong }} catch {{}} }}")  # It may be loading.
    for _ in range(round_trips):
        ping = page.evaluate(f"{HEADER}.ping = Date.now()")
        page.wait_for_function(f"{HEADER}.pong >= {ping}")


def wait_for_paint(page):
    """Wait until the page has been laid out and painted again."""
    page.evaluate("new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))")


def wait_until_idle(page):
    """Wait until the app shows no progress message, and Bokeh has finished drawing."""
    wait_for_python(page)
    page.locator(".busy:visible").first.wait_for(state="detached")
    wait_for_paint(page)
    page.wait_for_function(
        """[...Bokeh.index.all_views()]
        .filter((view) => view.model.type == "Figure" && view.is_displayed)
        .every((view) => view.has_finished())"""
    )


def eventually_empty(page, find_faults):
    """Return ``find_faults()`` as soon as it is empty, or as it is after 30 seconds of trying."""
    deadline = time.monotonic() + 30
    while True:
        wait_for_paint(page)
        faults = find_faults()
        if not faults or time.monotonic() > deadline:
            return faults


def button(page, label):
    return page.get_by_role("button", name=label, exact=True)


def slider(page, label):
    """The slider whose title has ``label``."""
    return page.locator(".bk-input-group").filter(has=page.locator(".bk-slider-title", has_text=label))


def slide(page, label, share):
    """Drag a slider's handle to ``share`` of its length, let go, and return the value that it then shows."""
    control = slider(page, label)
    control.locator(".noUi-handle").hover()
    track = control.locator(".noUi-base").bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + share * track["width"], track["y"] + track["height"] / 2)
    page.mouse.up()
    return float(control.locator(".bk-slider-value").inner_text())


def upload(page, name, text, of="case counts"):
    file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    page.get_by_label(f"Upload a file of {of}").set_input_files(file)
