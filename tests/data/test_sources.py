"""The states, their download, the examples, and the export of tables."""

import csv
import http.server
import io
import socket
import threading

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb._display import safe_name, to_csv
from smilesnb.datasets import _download
from smilesnb.datasets._examples import EXAMPLES
from smilesnb.datasets._states import STATES

LINES = [b"date,state,fips,cases,deaths\n"] + [
    f"{day:%Y-%m-%d},{name},1,{day.day},0\n".encode()
    for day in pd.date_range("2020-01-21", "2023-03-23")
    for name in (STATES if day >= pd.Timestamp("2023-03-22") else ["Washington"])
]
WHOLE = b"".join(LINES)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Stands in for the publisher on the loopback address, with an empty cache."""

    class Handler(http.server.BaseHTTPRequestHandler):
        status = 200
        body = WHOLE
        length = None  # the Content-Length to claim, if not the body's
        requests = 0  # received so far
        failures = 0  # how many of the first requests fail
        stall = 0  # the seconds for which those hang, in place of answering 503

        def do_GET(self):
            Handler.requests += 1
            failing = self.requests <= self.failures
            if failing and self.stall:
                return threading.Event().wait(self.stall)
            self.send_response(503 if failing else self.status)
            self.send_header("Content-Length", str(self.length or len(self.body)))
            self.end_headers()
            self.wfile.write(self.body)

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(_download, "STATES_URL", f"http://127.0.0.1:{running.server_port}/us-states.csv")
        monkeypatch.setenv("SMILESNB_DATA", str(tmp_path))
        monkeypatch.setattr(_download, "_WAITS", (0, 0, 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield Handler
        running.shutdown()


def test_the_file_is_downloaded_once_with_progress(server, tmp_path, capsys):
    assert _download.cached_states() is None and server.requests == 0
    assert sm.load_state("TX").raw.tolist() == [22, 23]
    assert "100%" in capsys.readouterr().err
    assert _download.download_states() == _download.cached_states() == tmp_path / "us-states.csv"
    assert server.requests == 1


@pytest.mark.parametrize(
    ("status", "body", "length"),
    [
        (404, b"", None),
        (200, b"<html>Log in</html>", None),
        (200, WHOLE[:-200], None),
        (200, WHOLE[:-2], len(WHOLE)),
        (200, b"".join(LINES[:500] + LINES[501:]), None),
        (200, b"".join(LINES[:1] + LINES[500:]), None),
        (503, b"", None),
    ],
    ids=["missing", "portal", "short", "cut off", "no middle", "no start", "down"],
)
def test_a_broken_download_leaves_nothing(server, tmp_path, status, body, length):
    server.status = status
    server.body = body
    server.length = length
    with pytest.raises(sm.DataError, match="could not be downloaded"):
        _download.download_states()
    assert list(tmp_path.iterdir()) == []
    assert server.requests == (1 if status == 404 else 4)


@pytest.mark.parametrize("stall", [0, 2], ids=["503", "no answer"])
def test_a_temporary_failure_is_retried(server, monkeypatch, stall):
    monkeypatch.setattr(_download, "_TIMEOUT_SECONDS", 1)
    server.failures = 2
    server.stall = stall
    assert _download.download_states().read_bytes() == WHOLE


def test_the_download_is_as_readable_as_any_new_file(server, tmp_path):
    (tmp_path / "other").touch()
    assert _download.download_states().stat().st_mode == (tmp_path / "other").stat().st_mode


def test_the_archived_file_counts_as_whole(data_file):
    assert _download.is_whole(data_file("us-states.csv"))


def test_offline_the_error_says_where_to_put_the_file(server, tmp_path, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(_download, "STATES_URL", f"http://127.0.0.1:{closed.getsockname()[1]}/")
        with pytest.raises(sm.DataError, match="no connection") as error:
            sm.load_states()
    assert str(tmp_path / "us-states.csv") in str(error.value)


def test_a_damaged_copy_is_named(server, tmp_path):
    (tmp_path / "us-states.csv").write_bytes(WHOLE[:100])
    with pytest.raises(sm.DataError, match="damaged"):
        sm.load_state("Texas")


def test_states_match_the_file(data_file):
    rows = pd.read_csv(data_file("us-states.csv")).query(
        "state == 'Texas' and '2020-03-22' <= date <= '2020-07-19'"
    )
    for name in ("Texas", "TX", " texas", "48", 48):
        series = sm.load_state(name, "2020-03-22", "2020-07-19")
        assert (series.name, series.population) == ("Texas", 28_995_881)
        assert series.cumulative.tolist() == rows["cases"].tolist()
    assert len(sm.load_states()) == 52
    assert list(sm.load_states(end="2020-01-22")) == ["Washington"]
    assert sm.read_cases(data_file("us-states.csv"), "TX").new.equals(sm.load_state("TX").new)
    with pytest.raises(sm.DataError, match="Did you mean 'Texas'"):
        sm.load_state("Texsa")


def test_the_papers_files(data_file):
    rows = pd.read_csv(data_file("paper-states.csv")).query("state == 'Texas'")
    assert (
        sm.read_cases(data_file("paper-states.csv"), "Texas").infectious().tolist()
        == rows["infectious"].tolist()
    )
    assert len(sm.read_regions(data_file("csas-countries.csv"))) == 33


def test_examples():
    sizes = {name: (len(series := sm.load_example(name)), series.new.sum()) for name in EXAMPLES}
    assert sizes == {
        "sars-2003": (107, 1467),
        "flu-1918": (92, 6202),
        "measles-1861": (48, 187),
        "flu-2009": (32, 129),
        "mers-2014": (495, 523),
    }
    with pytest.raises(sm.DataError, match="Did you mean 'sars-2003'"):
        sm.load_example("sars2003")


def test_formulas_stay_text_and_numbers_stay_numbers():
    names = pd.Index(["=1+1", " @SUM(A1)", "-2+3", "Texas"], name="region")
    table = pd.DataFrame({"+x": [-1.5, 2, 3, 4], "kind": pd.Categorical(["=A1", "b", "b", None])}, names)
    rows = list(csv.reader(io.StringIO(to_csv(table))))
    assert rows[:2] == [["region", "'+x", "kind"], ["'=1+1", "-1.5", "'=A1"]]
    assert [row[0] for row in rows[2:]] == ["' @SUM(A1)", "'-2+3", "Texas"]


@pytest.mark.parametrize(
    ("text", "name"), [("../New York", "new-york"), ("<>", "cases"), ("NUL", "nul-cases"), ("Süd", "süd")]
)
def test_safe_names(text, name):
    assert safe_name(text) == name
