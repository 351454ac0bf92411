"""The fields of errors and warnings, and the text that is made of them."""

import pickle
from pathlib import Path

import pytest

from skl_sleep import exceptions
from skl_sleep._utils.messages import naming, warn
from skl_sleep.exceptions import InputError, ReadingWarning


def test_the_text_joins_the_fields():
    error = InputError("7 is no stage.", source="a.txt", advice="Give coding.", argument="coding")
    assert str(error) == "a.txt: 7 is no stage. Give coding."
    assert str(InputError("It is empty.")) == "It is empty."


def test_cases_are_grouped_by_their_fields_with_the_commonest_first():
    cases = [InputError("it is empty.", source=Path("x", "e.txt"))]
    cases += [InputError("it is cut off.", source=Path("x", "c.txt"))]
    cases += [
        InputError(f"{n} is no stage.", source=Path("x", f"{n}.txt"), argument="coding")
        for n in range(3)
    ]
    assert str(InputError("5 cannot be read:", cases=cases, advice="Skip them.")).split("\n") == [
        "5 cannot be read:",
        f"- {Path('x', '0.txt')}: 0 is no stage.",
        "  Likewise 2 more: 1.txt, 2.txt.",
        f"- {Path('x', 'e.txt')}: it is empty.",
        f"- {Path('x', 'c.txt')}: it is cut off.",
        "Skip them.",
    ]


def test_files_of_one_name_are_listed_with_their_own_folders():
    cases = [InputError("it is empty.", source=Path("study", x, "a.txt")) for x in "xyz"]
    listed = f"{Path('y', 'a.txt')}, {Path('z', 'a.txt')}"
    assert str(InputError("Unread:", cases=cases)).endswith(f"Likewise 2 more: {listed}.")


@pytest.mark.parametrize("n_kinds", [1, 5, 5000])
def test_any_number_of_long_cases_fits_on_a_screen(n_kinds):
    cases = [
        InputError("x" * 9000, source=Path(f"{n}.txt"), advice=f"Try {n % n_kinds}.")
        for n in range(5000)
    ]
    error = InputError("Unread:", cases=cases)
    assert len(str(error)) < 24 * 100
    assert "Try 0." in str(error)
    assert len(error.cases) == 5000


def test_nested_sources_stay_out_of_the_problem():
    file = Path("study", "a.txt")
    with (
        pytest.raises(InputError) as caught,
        naming("sub-a"),
        naming(file),
        naming(file),
        naming("line 3"),
    ):
        raise ValueError("it is empty.")
    error = caught.value
    assert (error.source, error.inner_sources) == ("sub-a", (file, "line 3"))
    assert error.problem == "it is empty."
    assert str(error) == f"sub-a: {file}: line 3: it is empty."


def test_a_missing_file_is_named_only_as_the_source(tmp_path):
    with pytest.raises(InputError) as caught, naming(tmp_path / "a.txt"):
        (tmp_path / "a.txt").read_bytes()
    assert caught.value.source == tmp_path / "a.txt"
    assert "a.txt" not in caught.value.problem


@pytest.mark.parametrize("name", exceptions.__all__)
def test_the_fields_survive_pickling(name):
    case = InputError("it is empty.", source=Path("a.txt"), argument="coding")
    fields = {"source": Path("b"), "inner_sources": ("c",), "advice": "Mend it.", "argument": "x"}
    message = getattr(exceptions, name)("Unread:", cases=[case], **fields)
    copy = pickle.loads(pickle.dumps(message))
    assert (type(copy), str(copy)) == (type(message), str(message))
    assert vars(copy).items() >= fields.items()
    assert vars(copy.cases[0]) == vars(case)


def test_a_warning_has_its_fields_and_points_at_the_caller():
    with pytest.warns(ReadingWarning) as caught:
        warn("it is cut off.", ReadingWarning, source="a.edf", argument="scale")
    assert (caught[0].message.source, caught[0].message.argument) == ("a.edf", "scale")
    assert caught[0].filename == __file__
