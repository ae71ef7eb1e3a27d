"""./run_all.sh data, against a local server."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest
from conftest import need
from fetch import fetch as fetch_all

from helpers import datasets

RIGHT = hashlib.sha256(b"scan").hexdigest()


def fetch(sources, folder):
    ((address, checksum),) = sources.items()
    fetch_all(pooch.create(folder, "", registry={"a.mat": checksum}, urls={"a.mat": address}))


@pytest.fixture
def address(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "a.mat").write_bytes(b"scan")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/a.mat"
        server.shutdown()


def test_a_scan_is_fetched_once(address, tmp_path):
    fetch({address: RIGHT}, tmp_path / "data")
    (tmp_path / "a.mat").unlink()
    fetch({address: RIGHT}, tmp_path / "data")
    assert (tmp_path / "data/a.mat").read_bytes() == b"scan"


def test_a_failure_keeps_nothing_and_replaces_nothing(address, tmp_path):
    with pytest.raises(ValueError, match="wrong checksum"):
        fetch({address: "0" * 64}, tmp_path / "data")
    with pytest.raises(OSError, match="could not fetch"):
        fetch({address + "x": RIGHT}, tmp_path / "data")
    assert not list((tmp_path / "data").iterdir())
    (tmp_path / "data/a.mat").write_text("mine")
    with pytest.raises(ValueError, match="move it away"):
        fetch({address: RIGHT}, tmp_path / "data")
    assert (tmp_path / "data/a.mat").read_text() == "mine"


def test_the_checksums_are_those_of_the_scans():
    for name, checksum in datasets.registry().registry.items():
        file = datasets.data_file(name)
        need(file.exists(), f"OEDLIB_DATA has no {file.name}")
        assert hashlib.sha256(file.read_bytes()).hexdigest() == checksum


def test_the_mode_is_the_usual_and_a_proxy_is_no_checksum(address, tmp_path, monkeypatch):
    fetch({address: RIGHT}, tmp_path / "data")
    assert (tmp_path / "data/a.mat").stat().st_mode == (tmp_path / "a.mat").stat().st_mode
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("http_proxy", address.replace("http", "socks5"))
    with pytest.raises(OSError, match="could not fetch"):
        fetch({address: RIGHT}, tmp_path / "other")
