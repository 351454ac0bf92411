"""Lining up one label per night, such as its subject, group or cluster, with the nights."""

import re
from collections import defaultdict
from collections.abc import Iterable
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_numeric_dtype
from skfda import FDataGrid

from .._core.columns import holds_nights, open_column
from .._core.unwrap import Curves
from .._tables.cells import cell_text
from .._tables.frames import parse_number
from .._utils.messages import first_few, warn
from .._utils.types import Ints
from ..exceptions import InputError, StatisticsWarning
from .join import has_subject_level, join_rows
from .names import NamedHypnogram, Night, label_text, night_names, parse_night_name

MOST_CODES = 8  # more different numbers than this are taken for a quantity
# The name of a column that says where a night was recorded, such as "clinic" or "Site ID".
PLACE_NAME = re.compile(
    r"((study|recording|sleep)[ _.-]?)?(clinic|site|centre|center|hospital|lab)"
    r"([ _.-]?(id|no|nr|number|code|name))?",
    re.IGNORECASE,
)


def name_index(X: Any) -> pd.Index:
    """Name the nights of curves, a table or a list. A curve without a name has its position."""
    if isinstance(X, FDataGrid | Curves):
        names = X.names if isinstance(X, Curves) else X.sample_names
        return pd.Index([i if n is None else str(n) for i, n in enumerate(names)], name="night")
    if isinstance(X, pd.DataFrame | pd.Series | pd.Index):
        return pd.Index(getattr(X, "index", X), name="night")
    nights = list(X) if isinstance(X, Iterable) else [X]
    if nights and all(isinstance(night, NamedHypnogram) and night.night_name for night in nights):
        return pd.Index([night.night_name for night in nights], name="night")
    if not nights or not all(isinstance(night, Night) for night in nights):
        raise ValueError(
            "X must name its nights: give an FDataGrid, a list of Recording objects or a table "
            f"indexed by night, not this {type(X).__name__}."
        )
    return pd.Index(night_names(nights), name="night")


def named_nights(X: Any) -> Any:
    """Find what names the nights of any estimator's input, or else return their positions."""
    if isinstance(X, pd.DataFrame):  # nights may be a column, beside covariates
        X = next((column for _, column in X.items() if holds_nights(column)), X)
    X = open_column(X)
    is_named = isinstance(X, FDataGrid | pd.DataFrame) or (
        isinstance(X, list | tuple) and all(isinstance(night, Night) for night in X)
    )
    return X if is_named else pd.RangeIndex(len(X if hasattr(X, "__len__") else np.asarray(X)))


def per_night(nights: pd.Index, labels: Any, argument: str) -> pd.Series:
    """Line labels up with the nights: those of a table by name, and those of an array in order."""
    if isinstance(labels, pd.Series) and not labels.index.equals(nights):
        labels = labels.to_frame("value")  # so that a Series named "visit" is not taken for ids
    if isinstance(labels, pd.DataFrame):
        table = join_rows(nights, labels, argument)
        if table.shape[1] != 1:
            raise ValueError(f"{argument} must have one column besides ids, got {list(table)}.")
        return table.iloc[:, 0]
    if (shape := np.asarray(labels, dtype=object).shape) != (len(nights),):
        raise ValueError(
            f"{argument} must have one label for each of the {len(nights)} nights, got the shape "
            f"{shape}."
        )
    return pd.Series(labels).set_axis(nights)


def per_night_or_in_order(nights: pd.Index, labels: Any, argument: str) -> pd.Series:
    """Do the same, but take a Series in order, as scikit-learn does, if it cannot be matched."""
    if isinstance(labels, pd.Series):
        says_whose = _has_text(labels.index) or has_subject_level(labels.index)
        if not (says_whose and _has_text(nights)):
            labels = labels.array
    return per_night(nights, labels, argument)


def groups_per_night(nights: pd.Index, labels: Any, argument: str) -> pd.Series:
    """Line up groups. A Series is taken in order only if the nights have no names.

    A column of the participants' table may be in any order, so it must say whose each row is.
    """
    line_up = per_night if _has_text(nights) else per_night_or_in_order
    return line_up(nights, labels, argument)


def subject_labels(X: Any, subjects: Any = None) -> pd.Series:
    """Return each night's subject: from `subjects`, or else from its name, which may give None."""
    nights = name_index(X)
    if subjects is None:
        return pd.Series([parse_night_name(name).subject for name in nights], nights, dtype=object)
    labels = per_night_or_in_order(nights, subjects, "subjects")
    for night in nights[labels.isna()].tolist():
        raise InputError(f"subjects is missing for night {night!r}.", argument="subjects")
    return labels


def people_of(X: Any, subjects: Any = None) -> Ints:
    """Give each night its person's number. A night without a subject is a person of its own.

    The numbers follow the sorted labels, so that resampling does not depend on the nights' order.
    """
    labels = enumerate(subject_labels(X, subjects))
    keys = [f"night {i}" if x is None else f"subject {label_text(x)}" for i, x in labels]
    return np.unique(keys, return_inverse=True)[1]


def checked_people(X: Any, subjects: Any = None) -> Ints:
    """Return `people_of`, for an analysis that two different nights with one name would spoil."""
    people = people_of(X, subjects)
    check_names(X, people)
    return people


def sleeper_codes(X: Any, people: Ints) -> Ints:
    """Give each night its person's number, but each further copy of a night another number.

    A bootstrap sample holds some people several times. The second copies of their nights belong
    to a second sleeper, and are no further nights that agree perfectly with the first.

    A copy has the same name or the same curves. Real nights can agree in a curve that is flat, and
    in one state that they both lack, so curves count only if they vary, and have several states or
    no name. Nor do they count if all of everyone's nights agree, as in data without noise.
    """
    labels = subject_labels(X)
    # A name without a subject need not tell nights apart.
    names = [str(i if label is None else name) for i, (name, label) in enumerate(labels.items())]
    contents = names.copy()
    for night, values in enumerate(X.values if isinstance(X, Curves) else ()):
        is_telling = labels.iloc[night] is None or values.shape[1] > 1
        if is_telling and (np.abs(np.diff(values, axis=0)) > 0).any():
            contents[night] = sha256(values.tobytes()).hexdigest()
    has_repeats = len(set(zip(people, contents, strict=True))) > len(set(people))
    nights = pd.DataFrame({"person": people, "key": contents if has_repeats else names})
    nights["copy"] = nights.groupby(["person", "key"]).cumcount()
    return nights.groupby(["person", "copy"]).ngroup().to_numpy()


def check_subjects_known(X: Any, subjects: Any = None) -> None:
    """Refuse a night whose subject is neither given nor in its name."""
    for night in name_index(X)[subject_labels(X, subjects).isna()].tolist():
        raise InputError(
            f"The subject of night {night!r} is unknown.",
            advice="Give subjects, or name the nights 'sub-<subject>_ses-<visit>'.",
            argument="subjects",
        )


def check_names(X: Any, subjects: Any = None) -> None:
    """Refuse two different nights with one name, unless `subjects` gives them to two people.

    The same night may be there twice, as in a bootstrap sample.
    """
    nights, clashes = name_index(X), {}
    first: dict[tuple[object, object], int] = {}
    owners = [None] * len(nights) if subjects is None else list(subjects)
    for position in np.flatnonzero(nights.duplicated(keep=False)).tolist():
        name = nights[position]
        earlier = first.setdefault((name, owners[position]), position)
        if parse_night_name(name).subject is not None and not _same_night(X, earlier, position):
            clashes[name] = repr(name)
    if clashes:
        raise ValueError(
            f"Different nights have the same name: {first_few(list(clashes.values()))}. They would "
            "count as one person's. If two sites number their subjects alike, put the site in "
            "each subject, such as 'A01' and 'B01'; if it is one person, give each night a visit."
        )


def check_spellings(labels: Iterable[object], argument: str) -> None:
    """Refuse distinct labels of which two differ only in case or spaces."""
    spellings = defaultdict(list)
    for text in map(label_text, labels):
        spellings[text.strip().casefold()].append(text)
    if alike := [" and ".join(map(repr, own)) for own in spellings.values() if len(own) > 1]:
        raise InputError(
            f"{argument} has labels that differ only in case or spaces: {first_few(alike)}. If "
            "they are one group, spell them alike. If they are different groups, give them "
            "different names.",
            advice="In pandas, .str.strip().str.lower() spells them alike.",
        )


def holds_groups(values: pd.Series, subjects: ArrayLike) -> bool:
    """Tell whether numbers are codes of groups, such as clinics, and not a quantity.

    They are codes if they are a few whole numbers that, on average, at least three people share.
    """
    pairs = pd.DataFrame({"value": values.to_numpy(), "person": np.asarray(subjects)})
    pairs = pairs.dropna(subset="value").drop_duplicates()
    is_whole = (pairs["value"].astype(float) % 1 == 0).all()
    return bool(is_whole and pairs["value"].nunique() <= min(MOST_CODES, len(pairs) / 3))


def may_be_codes(numbers: pd.Series, subjects: Ints) -> bool:
    """Tell whether a slope through three or more whole numbers may be one through numbered groups.

    That is so if the name is that of subjects, groups or places. It is also so for a few close
    numbers that many people share, unless they are ages or visits.
    """
    name, distinct = str(numbers.name).lower(), numbers.dropna().unique().astype(float)
    if len(distinct) < 3 or (distinct % 1).any() or re.fullmatch(r"visit|age([ _].*)?", name):
        return False
    if name in ("subject", "group", "arm") or PLACE_NAME.fullmatch(name):
        return True
    return holds_groups(numbers, subjects) and bool(np.ptp(distinct) < 2 * len(distinct))


def check_stray_text(labels: pd.Series, subjects: ArrayLike, argument: str) -> None:
    """Refuse a quantity in which a few cells are no numbers, such as an age of ``45 y``."""
    if is_numeric_dtype(labels) or isinstance(labels.dtype, pd.CategoricalDtype):
        return
    numbers = labels.map(lambda label: parse_number(cell_text(label))).astype(float)
    stray = labels[numbers.isna() & labels.notna()]
    if 0 < stray.nunique() < numbers.nunique() and not holds_groups(numbers, subjects):
        cells = [f"{cell!r} ({night})" for night, cell in stray.drop_duplicates().items()]
        raise InputError(
            f"{argument} holds numbers, except for {first_few(cells)}. Write a bare number there, "
            "or n/a if it is missing.",
            advice="If these are groups, convert the column with astype('category').",
        )


def check_group_labels(labels: pd.Series, subjects: Ints, argument: str) -> None:
    """Check labels that the user gave as groups: for two spellings, and for a quantity like age."""
    sizes = pd.Series(subjects).groupby(labels.to_numpy(dtype=object)).nunique()
    check_spellings(sizes.index, argument)
    check_stray_text(labels, subjects, argument)
    numbers = sizes.index.infer_objects()
    if len(sizes) <= MOST_CODES or not is_numeric_dtype(numbers):
        return
    if numbers.isin(range(-1, len(sizes) * 3 // 2)).all():  # numbered as clusters are
        return
    problem = (
        f"{argument} has {len(sizes)} different numbers, from {numbers.min():g} to "
        f"{numbers.max():g}, and each would be a group."
    )
    advice = (
        "A measurement such as age belongs as it is in the formula of regress_curves or "
        "regress_measures, or can be binned by pandas.cut. If these are groups, give them as text."
    )
    if sizes.min() == 1:
        raise InputError(problem, advice=advice)
    warn(problem, StatisticsWarning, advice=advice)


def _same_night(X: Any, first: int, second: int) -> bool:
    if isinstance(X, FDataGrid | Curves):
        values = X.values if isinstance(X, Curves) else X.data_matrix
        return np.array_equal(values[first], values[second], equal_nan=True)
    if isinstance(X, pd.DataFrame | pd.Series):
        return bool(X.iloc[[first]].equals(X.iloc[[second]]))
    one, other = (
        (night.file_stem, night.duration, night.hypnogram and night.hypnogram.codes.tobytes())
        for night in (X[first], X[second])
    )
    return one == other


def _has_text(index: pd.Index) -> bool:
    return any(isinstance(name, str) for name in index)


def is_one_person(people: Ints) -> bool:
    """Tell whether all these nights are of the same person."""
    return len(np.unique(people)) == 1


def has_group_of_one_person(people: Ints, groups: Ints) -> bool:
    """Tell whether all nights of some group, such as a cluster, are of the same person."""
    return any(is_one_person(people[groups == group]) for group in np.unique(groups))
