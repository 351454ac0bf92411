"""Every call here goes to a server on loopback that has PhysioNet's layout."""

import datetime
import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from importlib.resources import files
from types import SimpleNamespace

import edfio
import numpy as np
import pandas as pd
import pytest

from skl_sleep.datasets import fetch_sleep_edf
from skl_sleep.datasets._sleep_edf import _list_nights

NIGHTS = ["SC4001", "SC4002", "SC4131", "ST7011", "ST7012"]
SHEETS = {
    "SC": "subject,night,age,sex (F=1),LightsOff\n"
    "0,1,40,1,23:59:30\n0,2,40,1,00:00:30\n13,1,71,2,00:00:00\n",
    "ST": "Nr,Age,M1/F2,night nr,lights off,night nr,lights off\n1,55,1,2,23:59:30,1,23:58:00\n",
}


def write_night(root, night):
    folder = root / ("sleep-cassette" if night.startswith("SC") else "sleep-telemetry")
    folder.mkdir(exist_ok=True)
    samples = np.random.default_rng(int(night[2:])).normal(0, 20, 18000)
    eeg = edfio.EdfSignal(samples, 100, label="EEG Fpz-Cz", physical_dimension="uV")
    runs = [
        edfio.EdfAnnotation(0, 120, "Sleep stage W"),
        edfio.EdfAnnotation(120, 60, "Sleep stage 4"),
    ]
    start = datetime.time(23, 59)
    edfio.Edf([eeg], starttime=start).write(folder / f"{night}E0-PSG.edf")
    edfio.Edf([], starttime=start, annotations=runs).write(folder / f"{night}EC-Hypnogram.edf")


def write_checksums(root):
    lines = [
        f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.relative_to(root).as_posix()}\n"
        for path in sorted(root.rglob("S[CT]*"))
    ]
    (root / "SHA256SUMS.txt").write_text("".join(lines))


@pytest.fixture
def server(tmp_path, monkeypatch):
    root, requests = tmp_path / "server", []
    root.mkdir()
    for night in NIGHTS:
        write_night(root, night)
    for study, sheet in SHEETS.items():
        (root / f"{study}-subjects.xls").write_text(sheet)
    write_checksums(root)

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as http:
        thread = threading.Thread(target=http.serve_forever, args=[0.01])
        thread.start()
        url = f"http://127.0.0.1:{http.server_port}"
        fetch = partial(fetch_sleep_edf, base_url=url, data_home=tmp_path / "cache")
        cache = tmp_path / "cache" / "sleep-edfx"
        yield SimpleNamespace(fetch=fetch, root=root, cache=cache, requests=requests)
        http.shutdown()
        thread.join()


def test_nights_come_with_signals_scoring_lights_off_and_ages(server):
    nights, participants = server.fetch([13, 0], return_participants=True)
    assert [(n.subject, n.visit, n.lights_off) for n in nights] == [
        ("SC400", 1, 30),
        ("SC400", 2, 90),
        ("SC413", 1, 60),
    ]
    assert participants[["age", "sex"]].to_numpy().tolist() == [[40, "F"], [40, "F"], [71, "M"]]
    assert nights[2].hypnogram.stages == ("W",) * 4 + ("N3",) * 2
    expected = np.random.default_rng(4131).normal(0, 20, 18000)
    np.testing.assert_allclose(nights[2].read_channel("Fpz-Cz")[0], expected, atol=0.01)


def test_telemetry_nights_know_their_drug_and_may_start_after_lights_off(server):
    nights, participants = server.fetch("all", study="telemetry", return_participants=True)
    assert participants["drug"].tolist() == ["temazepam", "placebo"]
    assert [max(night.lights_off, 0) for night in nights] == [0, 30]


def test_only_the_chosen_files_are_fetched_and_only_once(server):
    for _ in range(2):
        (night,) = server.fetch(0, visits=2, signals=False)
    assert night.channels is None
    assert server.requests == [
        "/SHA256SUMS.txt",
        "/SC-subjects.xls",
        "/sleep-cassette/SC4002EC-Hypnogram.edf",
    ]


def test_a_damaged_copy_in_the_cache_is_replaced(server):
    before = server.fetch(13)[0].signals
    (server.cache / "sleep-cassette/SC4131E0-PSG.edf").write_bytes(b"half a file")
    np.testing.assert_array_equal(server.fetch(13)[0].signals, before)


def test_a_damaged_download_is_refused_and_not_kept(server):
    (server.root / "sleep-cassette/SC4131E0-PSG.edf").write_bytes(b"half a file")
    with pytest.raises(ValueError, match="SC4131E0-PSG.edf"):
        server.fetch(13)
    assert [path.name for path in server.cache.glob("*/*")] == ["SC4131EC-Hypnogram.edf"]


def test_a_missing_file_is_named(server):
    (server.root / "sleep-cassette/SC4131E0-PSG.edf").unlink()
    with pytest.raises(OSError, match="SC4131E0-PSG.edf could not be fetched"):
        server.fetch(13)


def test_a_login_page_is_not_cached_as_the_checksums(server):
    (server.root / "SHA256SUMS.txt").write_text("<html>Please log in</html>")
    with pytest.raises(ValueError, match="check base_url"):
        server.fetch(13)
    write_checksums(server.root)
    assert len(server.fetch(13)) == 1


def test_names_that_leave_the_cache_are_ignored(server):
    with (server.root / "SHA256SUMS.txt").open("a") as listing:
        for ending in ("E0-PSG", "EC-Hypnogram"):
            listing.write(f"{'0' * 64} sleep-cassette/../../SC4771{ending}.edf\n")
    with pytest.raises(ValueError, match=r"no subjects \[77\]; it has \[0, 13\]"):
        server.fetch(77)


def test_progress_shows_under_verbose(server, capsys):
    server.fetch(13)
    assert "100%" not in capsys.readouterr().err
    server.fetch(0, verbose=1)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("subjects", "options", "message"),
    [
        ([], {}, "subjects"),
        ("SC400", {}, "subjects"),
        (13, {"visits": 2}, "visits"),
        (0, {"visits": [0, 1]}, "visits"),
        (0, {"study": "SC"}, "study"),
    ],
)
def test_bad_choices_fetch_no_night(server, subjects, options, message):
    with pytest.raises(ValueError, match=message):
        server.fetch(subjects, **options)
    assert set(server.requests) <= {"/SHA256SUMS.txt"}


def test_the_files_that_mne_knows_pair_up_as_in_its_tables():
    folder = files("mne.datasets.sleep_physionet")
    names = (folder / "SHA1SUMS").read_text().split()[1::2]
    cassette = pd.read_csv(folder / "age_records.csv").groupby(["subject", "night"])["fname"]
    telemetry = pd.read_csv(folder / "temazepam_records.csv")[["fname_PSG", "fname_Hypnogram"]]
    for prefix, pairs in [("SC4", cassette.agg(list)), ("ST7", telemetry.to_numpy())]:
        ours = _list_nights(names, prefix)[["recording", "hypnogram"]].to_numpy()
        assert sorted(map(sorted, ours)) == sorted(map(sorted, pairs))


def test_real_hypnograms_get_their_real_lights_off(server, data_dir):
    source = data_dir / "sleep_edfx"
    for path in (source / "hypnograms_edf").glob("SC401*"):
        shutil.copyfile(path, server.root / "sleep-cassette" / path.name)
        (server.root / "sleep-cassette" / f"{path.name[:6]}E0-PSG.edf").touch()
    shutil.copyfile(source / "SC-subjects.csv", server.root / "SC-subjects.xls")
    write_checksums(server.root)
    expected = pd.read_csv(source / "recordings.csv", index_col="night")["lights_off_s"]
    nights = server.fetch(1, signals=False)
    assert [night.lights_off for night in nights] == expected[["SC4011", "SC4012"]].tolist()
