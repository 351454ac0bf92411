"""The sleep model on real nights: kappa beside gradient boosting and YASA, onset, and warnings.

python validation/model.py DATA [powers] [eeg]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _eeg import ucddb
from _powers import sleep_edf_powers
from scipy.ndimage import uniform_filter1d
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import cohen_kappa_score
from sklearn.model_selection import GroupKFold

from skl_sleep import ARFeatures, AutoScorer, NightScaler, ProbabilisticSleepModel
from skl_sleep.curves import describe_nights, night_table
from skl_sleep.exceptions import MismatchWarning
from skl_sleep.io import read_recording
from skl_sleep.metrics import stage_agreement

SEEDS = range(5)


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


def count_misfits(model, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MismatchWarning)
        for night in X:
            model.hypnograms(night)
    return len(caught)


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
        scaled = [tuple(map(NightScaler().transform, split)) for split in unscaled]
        for name, splits, temporal in ("plain", unscaled, False), ("scaled, chain", scaled, True):
            kappas, all_fits = [], []
            for seed in SEEDS:
                options = {"temporal": temporal, "random_state": seed}
                fits = [(ProbabilisticSleepModel(**options).fit(a), b) for a, b in splits]
                kappas.append(pooled_kappa([(X, model_codes(model, X)) for model, X in fits]))
                all_fits += fits
            print(f"{title}, {name}: kappa {np.mean(kappas):.3f} {np.round(kappas, 3)}")
            n_misfits = sum(count_misfits(*fit) for fit in fits)
            print(f"  warnings of misfits or short nights, with the last seed: {n_misfits}")
            print_onsets(all_fits)
        boosted = pooled_kappa([(test, boosting_codes(train, test)) for train, test in scaled])
        print(f"{title}, scaled, gradient boosting with context: kappa {boosted:.3f}")


def eeg(folder):
    nights = ucddb(folder)
    for scale in 100, None:
        paths = sorted(folder.glob("ucddb/*.edf"))
        taught = AutoScorer().transform([read_recording(path, scale=scale) for path in paths])
        for night, own in zip(nights, taught, strict=True):
            X = ARFeatures().fit_transform([own])
            models = (ProbabilisticSleepModel(random_state=seed).fit(X) for seed in SEEDS)
            kappas = [stage_agreement([night], model.hypnograms(X)).kappa for model in models]
            teacher = stage_agreement(night, own).kappa
            print(f"{own}, scale={scale}: YASA {teacher:.3f}, model {np.round(kappas, 3)}")
        X = ARFeatures().fit_transform(taught)
        for seed in SEEDS:
            found = ProbabilisticSleepModel(random_state=seed).fit(X).hypnograms(X)
            kappas = [stage_agreement(*pair).kappa for pair in zip(nights, found, strict=True)]
            print(f"  trained on both: {np.round(kappas, 3)}")
    X = ARFeatures().fit_transform(nights)
    print("From one person to the other")
    models = [ProbabilisticSleepModel(random_state=seed) for seed in SEEDS for _ in X]
    print_onsets([(model.fit(X[i % 2]), X[1 - i % 2]) for i, model in enumerate(models)])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in powers, eeg:
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
