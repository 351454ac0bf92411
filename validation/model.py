"""The sleep model on real nights: kappa beside gradient boosting and YASA, onset, and warnings.

python validation/model.py DATA [powers] [eeg]
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _eeg import ucddb
from _powers import sleep_edf_powers
from scipy.ndimage import uniform_filter1d
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import cohen_kappa_score
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline

from skl_sleep import ARFeatures, AutoScorer, NightScaler, ProbabilisticSleepModel
from skl_sleep.curves import describe_nights, night_table
from skl_sleep.exceptions import InputError
from skl_sleep.io import read_recording
from skl_sleep.metrics import stage_agreement


def pooled_kappa(pairs):
    """Pool (grid, predicted codes) over the epochs that are scored and observed."""
    scored = np.concatenate([X.data_matrix[:, :, -1].ravel() for X, _ in pairs])
    found = np.concatenate([codes.ravel() for _, codes in pairs])
    kept = ~np.isnan(scored + found)
    return cohen_kappa_score(scored[kept], found[kept])


def model_codes(model, X):
    curves = model.set_params(origin="start").transform(X).data_matrix
    return np.where(np.isnan(curves[:, :, 0]), np.nan, curves.argmax(axis=2))


def with_context(X):
    """Give each observed epoch its features, its neighbours', and their means over 7.5 minutes."""
    for night in X.data_matrix[:, :, :-1]:
        own = night[~np.isnan(night).any(axis=1)]
        padded = np.pad(own, [(1, 1), (0, 0)], mode="edge")
        yield np.c_[own, padded[:-2], padded[2:], uniform_filter1d(own, 15, axis=0)]


def boosting_codes(train, test):
    seen, wanted = (~np.isnan(X.data_matrix[:, :, :-1]).any(axis=2) for X in (train, test))
    table, stages = np.vstack(list(with_context(train))), train.data_matrix[:, :, -1][seen]
    boosting = HistGradientBoostingClassifier(random_state=0)
    boosting.fit(table[stages >= 0], stages[stages >= 0])
    codes = np.full(wanted.shape, np.nan)
    codes[wanted] = boosting.predict(np.vstack(list(with_context(test))))
    return codes


def onset_errors(model, X, **options):
    found, scored = (
        describe_nights(model.set_params(origin=origin, **options).transform(X))["offset"]
        for origin in ("onset", "scored_onset")
    )
    return (found - scored).abs() / 60


def print_onsets(fits):
    for min_sleep in 0, 300:
        errors = pd.concat([onset_errors(model, X, min_sleep=min_sleep) for model, X in fits])
        print(
            f"  onset, min_sleep={min_sleep}: median {errors.median():.1f}, mean "
            f"{errors.mean():.1f} minutes; {(errors > 30).sum()} of {len(errors)} over 30"
        )


def count_objections(splits, *steps):
    """Count the warnings and refusals that the defaults give, in fitting and in new people."""
    n_refusals = 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for train, test in splits:
            try:
                make_pipeline(*steps, ProbabilisticSleepModel()).fit(train).transform(test)
            except InputError:
                n_refusals += 1
    return f"{len(caught)} warnings and {n_refusals} refusals {[str(w.message) for w in caught]}"


def powers(folder):
    bands = sleep_edf_powers(folder)
    folds = GroupKFold(5).split(np.arange(len(bands)), groups=night_table(bands)["subject"])
    studies = {
        "band_powers, five folds": [(bands[train], bands[test]) for train, test in folds],
        "cassette to telemetry": [
            tuple(sleep_edf_powers(folder, "wavelet_powers", study) for study in ("SC", "ST"))
        ],
    }
    for title, unscaled in studies.items():
        print(f"{title}, unscaled: {count_objections(unscaled)}")
        print(f"{title}, scaled: {count_objections(unscaled, NightScaler())}")
        scalers = [NightScaler().fit(train) for train, _ in unscaled]
        scaled = [
            tuple(map(s.transform, split)) for s, split in zip(scalers, unscaled, strict=True)
        ]
        variants = {"plain": (unscaled, False), "scaled": (scaled, False), "chain": (scaled, True)}
        for (name, (splits, temporal)), method in product(variants.items(), ("anchored", "em")):
            options = {"temporal": temporal, "method": method, "allow_misfits": True}
            fits = [
                (ProbabilisticSleepModel(**options, random_state=0).fit(a), b) for a, b in splits
            ]
            kappa = pooled_kappa([(X, model_codes(model, X)) for model, X in fits])
            print(f"{title}, {name}, {method}: kappa {kappa:.3f}")
            if method == "anchored":
                print_onsets(fits)
        boosted = pooled_kappa([(test, boosting_codes(train, test)) for train, test in scaled])
        print(f"{title}, scaled, gradient boosting with context: kappa {boosted:.3f}")


def eeg(folder):
    nights = ucddb(folder)
    paths = sorted(folder.glob("ucddb/*.edf"))
    taught = AutoScorer().transform([read_recording(path, scale=100) for path in paths])
    X = ARFeatures().fit_transform(taught)
    found = ProbabilisticSleepModel().fit(X).hypnograms(X)
    for night, own, model in zip(nights, taught, found, strict=True):
        teacher, pupil = (stage_agreement(night, each).kappa for each in (own, model))
        print(f"{own}: YASA {teacher:.3f}, the model that it taught {pupil:.3f}")
    X = ARFeatures().fit_transform(nights)
    print("From one person to the other")
    for method, temporal in product(("anchored", "em"), (False, True)):
        options = {"method": method, "temporal": temporal, "random_state": 0}
        fits = [(ProbabilisticSleepModel(**options).fit(X[1 - i]), X[i]) for i in (0, 1)]
        kappas = [
            stage_agreement([night], model.hypnograms(new)).kappa
            for night, (model, new) in zip(nights, fits, strict=True)
        ]
        print(f"{method}, temporal={temporal}: kappa {np.round(kappas, 3)}")
        if method == "anchored" and not temporal:
            print_onsets(fits)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in powers, eeg:
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
