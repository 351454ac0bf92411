import numpy as np
import pytest


def _field(value, width):
    text = value if isinstance(value, bytes) else str(value).encode("latin-1")
    assert len(text) <= width
    return text.ljust(width)


def edf_bytes(
    signals=None,
    *,
    n_records=60,
    annotations=None,
    stamps=None,
    kind=None,
    bdf=False,
    date="01.03.24",
    time="23.00.00",
    duration=1,
    claimed=None,
):
    """Write a file straight from the specification, so that any field can be spoilt.

    `signals` maps labels to digital samples, or to a dict with `samples` and header fields. One
    digital step is 0.1 of the unit. `annotations` are (onset, duration or None, text).
    """
    if signals is None:
        signals = {"EEG C3-A2": np.arange(10 * n_records)}
    usual = {"unit": "uV", "low": -100, "high": 100, "digital_low": -1000, "digital_high": 1000}
    width = 3 if bdf else 2
    heads, blocks = [], []
    for label, given in signals.items():
        head = usual | {"label": label} | (given if isinstance(given, dict) else {"samples": given})
        quads = np.array(head["samples"], dtype="<i4").reshape(n_records, -1, 1).view(np.uint8)
        heads.append({"count": quads.shape[1]} | head)
        blocks.append(quads[:, :, :width].reshape(n_records, -1))
    if annotations is not None or stamps is not None:
        stamps = duration * np.arange(n_records) if stamps is None else stamps
        texts = [b"%+g\x14\x14\0" % stamp for stamp in stamps]
        for i, (onset, length, text) in enumerate(annotations or []):
            span = b"" if length is None else b"\x15%g" % length
            text = text if isinstance(text, bytes) else text.encode()
            texts[i % n_records] += b"%+g%b\x14%b\x14\0" % (onset, span, text)
        count = max(map(len, texts)) // width + 1
        label = "BDF Annotations" if bdf else "EDF Annotations"
        heads.append(usual | {"label": label, "unit": "", "count": count})
        blocks.append(np.array([list(text.ljust(count * width, b"\0")) for text in texts], "u1"))
        kind = kind or f"{label[:3]}+C"
    fixed = [
        (b"\xffBIOSEMI" if bdf else 0, 8),
        ("X X X X", 80),
        ("", 80),
        (date, 8),
        (time, 8),
        (256 * (len(heads) + 1), 8),
        (kind or ("24BIT" if bdf else ""), 44),
        (n_records if claimed is None else claimed, 8),
        (duration, 8),
        (len(heads), 4),
    ]
    widths = (
        {"label": 16, "type": 80} | dict.fromkeys(usual, 8) | {"filter": 80, "count": 8, "": 32}
    )
    described = [(head.get(name, ""), size) for name, size in widths.items() for head in heads]
    return b"".join(_field(*field) for field in fixed + described) + np.hstack(blocks).tobytes()


@pytest.fixture(scope="session")
def make_edf():
    return edf_bytes


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="night.txt"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def write_edf(write):
    return lambda *signals, name="night.edf", **fields: write(edf_bytes(*signals, **fields), name)
