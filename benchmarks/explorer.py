"""The explorer in a real browser: python benchmarks/explorer.py [speed] [start] [visitors] [confirmation]

The server or kernel is held to one core, and Chromium gets the others. Needs the US states' file.
"""

import asyncio
import json
import re
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import psutil
from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

sys.path.insert(0, str(Path(__file__).parents[1]))

import smilesnb as sm
from smilesnb.analysis._confirmation import confirmed
from smilesnb.apps.shared._sentences import changes
from smilesnb.datasets._states import STATES
from tests.browser import harness
from tests.browser.explorer_page import (
    DRAWN_R,
    NOTEBOOK,
    PLOTS,
    choose_sampler,
    expect_fit,
    figure,
    fitted,
    press,
)

REFITS = 20
VISITORS = 30
EPIDEMICS = 40  # of each scenario

# Both clocks run in the page: from the release of the mouse button to the frame after the change.
TIME_UNTIL = """(test) => {
    const changed = new Function(`return ${test}`)
    window.elapsed = new Promise((resolve) => addEventListener("mouseup", ({timeStamp}) => {
        const look = () => changed()
            ? requestAnimationFrame(() => setTimeout(() => resolve((performance.now() - timeStamp) / 1000)))
            : setTimeout(look, 4)
        look()
    }, {once: true, capture: true}))
}"""
# The seconds from the mouse's last release to each painting of R, with the last R that it showed.
LOG_PAINTS = f"""() => {{
    const view = {figure("Reproduction")}, source = view.model.renderers[0].data_source
    let released
    addEventListener("mouseup", ({{timeStamp}}) => [released, window.paints] = [timeStamp, []], true)
    view.repainted.connect(() => {{
        const last = source.data.r.at(-1)
        setTimeout(() => window.paints?.push([(performance.now() - released) / 1000, last]))
    }})
}}"""
# The browser's frames that show a new iteration.
FRAME_RATE = """async () => {
    let [frames, seen, began] = [0, readout.textContent, performance.now()]
    while (performance.now() < began + 3000) {
        await new Promise(requestAnimationFrame)
        frames += readout.textContent != seen
        seen = readout.textContent
    }
    return 1000 * frames / (performance.now() - began)
}"""


def hold_to_one_core(pid):
    process = psutil.Process(pid)
    for member in (process, *process.children(recursive=True)):
        for thread in member.threads():
            psutil.Process(thread.id).cpu_affinity(psutil.Process().cpu_affinity()[:1])


def refit_seconds(page):
    """Return the seconds from each release of the γ slider to the first new curve of R, and to the last."""
    page.evaluate(LOG_PAINTS)
    first = []
    final = []
    for number in range(REFITS):
        before = page.evaluate(f"{DRAWN_R}.at(-1)")
        gamma = harness.slide(page, "γ", 0.08 + 0.05 * (number * 3 % 7))
        page.wait_for_timeout(700 + 70 * (number % 10))  # so that some come while JointSIR checks the last
        page.get_by_text(f"R assumes γ = {gamma:g} a day").wait_for()
        page.wait_for_timeout(150)
        paints = page.evaluate("paints")
        first.append(next(seconds for seconds, last in paints if last != before))
        final.append(next(seconds for seconds, last in paints if last == paints[-1][1]))
    expect_fit(page, fitted("Texas", gamma=gamma))
    return first, final


def live(page, sampler):
    """Return the frames painted a second, and the seconds that each of five clicks on Pause takes."""
    choose_sampler(page, sampler)
    press(page, "Live chains")
    page.get_by_label("Speed").select_option("1 iteration a frame")
    page.get_by_text("Iteration 1 of").wait_for()
    page.wait_for_timeout(1000)
    page.locator(".busy").first.wait_for(state="hidden")
    page.get_by_text("Iteration 1 of").evaluate("(title) => window.readout = title.parentNode")
    harness.button(page, "Run").scroll_into_view_if_needed()
    page.wait_for_function(f"{PLOTS}.some((view) => view.model.title.text.startsWith('Each chain'))")
    rates = []
    pauses = []
    for number in range(5):
        press(page, "Resume" if number else "Run")
        harness.button(page, "Pause").evaluate("(button) => window.play = button.getRootNode()")
        rates.append(page.evaluate(FRAME_RATE))
        page.evaluate(TIME_UNTIL, "play.querySelector('button').textContent.includes('Resume')")
        press(page, "Pause")
        pauses.append(page.evaluate("elapsed"))
    press(page, "Result")
    return statistics.mean(rates), pauses


def median_and_worst(times):
    return f"median {statistics.median(times):.2f} s, worst {max(times):.2f} s"


def measure(host, page, pid):
    expect_fit(page, fitted("Texas"))
    page.get_by_text("JointSIR, which seldom").wait_for()
    hold_to_one_core(pid)
    first, final = map(median_and_worst, refit_seconds(page))
    print(f"{host}: slider release to redrawn plot, {REFITS} refits: {first}; to the final numbers: {final}")
    print(f"{host}: memory after those refits: {psutil.Process(pid).memory_info().rss / 1e6:.0f} MB")
    for sampler in ("segments", "paper"):
        rate, pauses = live(page, sampler)
        pause = median_and_worst(pauses)
        print(f"{host}: live, {sampler!r} sampler: {rate:.1f} frames a second; pause {pause}")


def speed(browser):
    with harness.served_app() as server, harness.guarded_page(browser, height=768) as page:
        page.goto(server.url)
        measure("Served", page, server.pid)
    with harness.jupyterlab() as lab, harness.guarded_page(browser, height=768) as page:
        lab.run(page, NOTEBOOK)
        expect_fit(page, fitted("Texas"))
        children = psutil.Process(lab.server.pid).children()
        kernel = next(child for child in children if "ipykernel_launcher" in child.cmdline())
        hold_to_one_core(lab.server.pid)
        measure("JupyterLab", page, kernel.pid)


def start(browser):
    """Print the time to the cases and to the fit, with nothing compiled, from the request or from Run All."""

    def report(host, page):
        began = time.monotonic()
        page.wait_for_function(f"{PLOTS}.some((view) => view.frame.bbox.width > 100)", polling=50)
        shown = time.monotonic() - began
        expect_fit(page, fit)
        print(
            f"{host}, first time ever: data after {shown:.1f} s, fit after {time.monotonic() - began:.0f} s"
        )

    fit = fitted("Texas")
    for host, opened in (("Served", harness.served_app), ("JupyterLab", harness.jupyterlab)):
        with (
            tempfile.TemporaryDirectory() as empty,
            opened({"NUMBA_CACHE_DIR": empty}) as place,
            harness.guarded_page(browser, height=768) as page,
        ):
            hold_to_one_core(getattr(place, "server", place).pid)
            if host == "Served":
                page.evaluate("(url) => setTimeout(() => location = url)", place.url)
            else:
                place.run(page, NOTEBOOK)
            report(host, page)


async def visit(url, state, fit):
    """Make a browser's requests of the server, until it has sent every sentence of ``fit``."""
    client = AsyncHTTPClient(max_clients=6 * VISITORS, defaults={"request_timeout": harness.TIMEOUT_SECONDS})
    html = (await client.fetch(f"{url}/?{urlencode({'data': state})}")).body.decode()
    for script in re.findall(r'src="(static/[^"]+)"', html):
        await client.fetch(f"{url}/{script}")
    token = re.search(r'"token":"([^"]+)"', html)[1]
    request = HTTPRequest(f"ws{url[4:]}/ws", request_timeout=harness.TIMEOUT_SECONDS)
    socket = await websocket_connect(request, subprotocols=["bokeh", token])

    async def send(kind, content):
        for part in ({"msgid": kind, "msgtype": kind}, {}, content):
            await socket.write_message(json.dumps(part))

    async def receive_until(*texts):
        while True:
            message = str(await socket.read_message()).replace("\\u2013", "–")
            if all(text in message for text in texts):
                return

    await receive_until("ACK")
    await send("PULL-DOC-REQ", {})
    await receive_until('"roots"')
    ready = {"type": "event", "name": "document_ready", "values": {"type": "map"}}
    await send(
        "PATCH-DOC", {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": ready}]}
    )
    await receive_until(*changes(fit))
    return socket  # open, as a visitor stays


def visitors(browser):
    """Print the time to serve many visitors. Each asks for a different state, so no fit is shared."""
    expected = {state: fitted(state) for state in list(STATES)[:VISITORS]}

    async def everyone(url):
        began = time.monotonic()
        visits = asyncio.gather(*(visit(url, state, fit) for state, fit in expected.items()))
        await asyncio.wait_for(visits, harness.TIMEOUT_SECONDS)
        return time.monotonic() - began

    with harness.served_app() as server, ThreadPoolExecutor() as threads:  # outside Playwright's event loop
        hold_to_one_core(server.pid)
        seconds = threads.submit(asyncio.run, everyone(server.url)).result()
    print(f"{VISITORS} visitors at once, with no page drawn here, got their own fits in {seconds:.0f} s")
    with harness.served_app() as server, ExitStack() as stack:
        hold_to_one_core(server.pid)
        pages = [stack.enter_context(harness.guarded_page(browser, height=768)) for _ in expected]
        began = time.monotonic()
        for page, state in zip(pages, expected, strict=True):
            page.evaluate("(url) => setTimeout(() => location = url)", f"{server.url}/?data={state}")
        for page, fit in zip(pages, expected.values(), strict=True):
            expect_fit(page, fit)
        print(f"With every page drawn by this machine's Chromium: {time.monotonic() - began:.0f} s")


def confirmation(_browser):
    """Print the shares of BayesSMILES's true (within 7 days) and false change points that are confirmed."""
    flaws = {
        "weekday": [1.1, 1.15, 1.1, 1.05, 1.0, 0.85, 0.75],
        "reporting_noise": 0.15,
        "observe_pool": False,
    }
    for name, options in (
        ("As simulated", {}),
        ("With flawed reports", flaws),
        ("And drift", flaws | {"drift": 0.02}),
    ):
        flags = {True: [], False: []}
        for scenario in (1, 2, 3, 4, "constant"):
            for seed in range(EPIDEMICS):
                truth = sm.simulate(scenario, seed=seed, **options)
                fit, other = (model().fit(truth.series, seed=1) for model in (sm.BayesSMILES, sm.JointSIR))
                for date, is_confirmed in zip(fit.change_points["date"], confirmed(fit, other), strict=True):
                    is_true = any(abs((date - true).days) <= 7 for true in truth.change_points)
                    flags[is_true].append(is_confirmed)
        shares = (f"{np.mean(found):.0%} of {len(found)}" for found in flags.values())
        print("{}: confirmed {} true and {} false change points".format(name, *shares))


if __name__ == "__main__":
    fitted(sampler="paper", draws=10)  # compiles the kernels, if they are not yet in the cache
    sm.JointSIR().fit(sm.load_example(), seed=1)
    parts = {part.__name__: part for part in (speed, start, visitors, confirmation)}
    with harness.chromium() as browser:
        for name in sys.argv[1:] or parts:
            parts[name](browser)
