"""Whatever befalls a valid file, the result is data or an error that names it."""

import io
import json
import random
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest

from skl_sleep.io import read_cohort, read_hypnogram, read_recording

pytestmark = pytest.mark.slow

RUNS = [(0, 30, "Sleep stage W"), (30, 60, "Sleep stage 2"), (41, 3, "Arousal"), (90, 30, "REM")]
FRAME = pd.DataFrame(RUNS, columns=["onset", "duration", "description"])
CLOCKED = "Night 1\nEpoch;Time;Stage\n1;11:59:30 PM;0\n2;12:00:00 AM;0\n3;12:00:30 AM;2\n"
EVENT = "<ScoredEvent><Start>{}</Start><Duration>{}</Duration><Name>{}</Name></ScoredEvent>"
SPLINTERS = [b"", b"0", b"-1", b"9" * 8, b"1e99", b"1e-9", b"nan", b"\0", b"\xff", b"\n", b"\x14"]
SPLINTERS += [bytes([byte]) for byte in b' ,;.:"[{<&#\t']
N_MUTANTS = 300


def mutants(content):
    rng = random.Random(0)
    places = [i for i, byte in enumerate(content) if byte != ord(" ")]
    for _ in range(N_MUTANTS):
        mutant = bytearray(content)
        for _ in range(rng.randint(1, 3)):
            at, splinter = rng.choice(places), rng.choice([*SPLINTERS, rng.randbytes(1)])
            width = rng.choices([len(splinter), 0, rng.randint(1, 9), len(mutant)], [9, 2, 2, 1])[0]
            mutant[at : at + width] = splinter
        yield bytes(mutant)


def survey(read, content, write, name):
    """Return how many of the mutants were read."""
    n_read = 0
    for mutant in mutants(content):
        path = write(mutant, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                read(path)
                n_read += 1
            except ValueError as error:
                assert is_ours(error, path), mutant  # noqa: PT017
    return n_read


def is_ours(error, path):
    """Tell an error that names the file, and that the library raised on purpose."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    on_purpose = "skl_sleep" in frame.filename and frame.line.startswith("raise ")
    return on_purpose and path.parent.name in str(error)


def workbook():
    FRAME.to_excel(stream := io.BytesIO(), index=False)
    return stream.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"[Hypnogram]\n0\n1\n2\n4\n",
        lambda: b"0 30 W\n30 60 N1\n90 30 N2\n",
        lambda: CLOCKED.encode(),
        lambda: CLOCKED.encode("utf-16"),
        lambda: FRAME.to_csv(index=False).encode(),
        lambda: FRAME.to_json(orient="records").encode(),
        lambda: json.dumps({"freq": "30s", "start": "23:00", "stages": [0, 1, None]}).encode(),
        lambda: f"<a>{''.join(EVENT.format(*run) for run in RUNS)}</a>".encode(),
        workbook,
    ],
)
def test_scoring(write, make):
    assert 0 < survey(lambda path: read_hypnogram(path, "aasm"), make(), write, "a") < N_MUTANTS


@pytest.mark.parametrize(
    "fields", [{}, {"bdf": True}, {"kind": "EDF+D", "stamps": [0, 30, 90, 120]}]
)
def test_recordings(write, make_edf, fields):
    def read(path):
        night = read_recording(path)
        for samples in night.signals:
            assert not np.isinf(samples).any()

    signals = {"C3": np.arange(24), "C4": np.arange(12)}
    content = make_edf(signals, n_records=4, duration=30, annotations=RUNS, **fields)
    assert 0 < survey(read, content, write, "a.edf") < N_MUTANTS


def test_tables_of_nights(write, write_edf):
    write_edf(name="a.edf")
    table = b"subject,visit,recording,lights_off\n1,1,a.edf,23:00:10\n1,2,a.edf,20\n"
    assert 0 < survey(read_cohort, table, write, "nights.csv") < N_MUTANTS
