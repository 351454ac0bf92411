"""Run by each released source: store what a user might have stored, and the results that it gives.

Today's code imports `results` to compute the same again.
"""

import pickle
import sys
from pathlib import Path

import edfio
import joblib
import mne
import numpy as np
import pandas as pd
from skfda import FDataGrid
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

import skl_sleep as sl
from skl_sleep import curves, datasets, io, markers, metrics

METHODS = ["transform", "predict", "score", "compute_warping", "hypnograms"]
METHODS += ["component_scores", "subject_profiles", "predict_proba", "costs"]
NIGHT = ["channels", "sfreq", "duration", "hypnogram", "spindles", "artefacts"]
NIGHT += ["lights_off", "lights_on", "subject", "visit"]


def plain(item):
    """Turn a result into nested dicts of arrays, which name no class of the library."""
    if isinstance(item, FDataGrid):
        names = ["data_matrix", "grid_points", "sample_names", "coordinate_names"]
        return plain({name: getattr(item, name) for name in names})
    if isinstance(item, sl.Hypnogram):
        return plain({"codes": item.codes, "epoch": item.epoch, "start": item.start})
    if isinstance(item, sl.Recording):
        return plain(item.hypnogram)
    if isinstance(item, pd.DataFrame | pd.Series):
        return plain(pd.DataFrame(item).to_dict())
    if isinstance(item, list | tuple):
        return {"length": np.asarray(len(item)), **plain(dict(enumerate(item)))}
    if isinstance(item, dict):
        return {str(key): plain(value) for key, value in item.items()}
    if isinstance(item, np.polynomial.Polynomial):
        return item.coef
    if isinstance(item, BaseEstimator):
        return plain(attributes(item))
    return np.asarray(item)


def attributes(estimator):
    """Return the parameters and the public fitted attributes."""
    hidden = {"cv_results_", "refit_time_", "scorer_"}
    names = {name for name in vars(estimator) if not name.startswith("_")} - hidden
    return {name: getattr(estimator, name) for name in names}


def _ends_in_alignment(item):
    for inner in ("best_estimator_", "estimator", "_final_estimator"):
        item = getattr(item, inner, item)
    return hasattr(item, "compute_warping") or isinstance(item, sl.TwoStepDTWClustering)


def results(item, X, version):
    """Put an object that `version` stored to its uses. `X` is an estimator's input."""
    if isinstance(item, BaseEstimator):
        found = {"attributes": item}
        if isinstance(X, list):  # each method reads the nights anew, which takes most of the time
            X = X[:3]
        if X is not None:
            methods = [name for name in METHODS if hasattr(item, name)]
            if isinstance(X, pd.DataFrame) and "hypnograms" in methods:  # a table has no stages
                methods.remove("hypnograms")
            found |= {name: getattr(item, name)(X) for name in methods}
        if version == "0.1" and _ends_in_alignment(item):  # its held-out score was blind to level
            found.pop("score", None)
        if version == "0.1" and "hypnograms" in found:  # it counted them from the wrong time
            found["hypnograms"] = [hypnogram.codes for hypnogram in found["hypnograms"]]
        if X is not None and hasattr(item, "get_feature_names_out"):
            found["names"] = item.get_feature_names_out()
    elif isinstance(item, sl.Recording):
        found = {name: getattr(item, name) for name in NIGHT}
        found["samples"] = [item.read_channel(name) for name in item.channels or ()]
        found["name"] = curves.night_table([item]).index.tolist()
        found["statistics"] = markers.sleep_statistics([item.replace(lights_off=60)])
    elif isinstance(item, sl.Hypnogram):
        # Placing it in a night needs its time of day and its marks of the lights.
        night = X.replace(hypnogram=item, lights_off=None, lights_on=None)
        found = [item, night.hypnogram, night.lights_off, night.lights_on]
    elif isinstance(item, FDataGrid):
        found = [item, item[1:], curves.night_table(item)[["subject", "visit"]]]
        if version != "0.1":
            found.append(curves.describe_nights(item[::-1]).fillna({"channel": ""}))
    elif hasattr(item, "kappa"):
        found = vars(item)
    else:
        found = item
    return plain(found)


def nights_of_every_source(folder):
    simulated = datasets.make_recordings(
        1, 1, duration=3600, channels=["C3", "C4"], marks=True, random_state=1
    )[0]
    samples, stages = simulated.signals, simulated.hypnogram
    signals = [
        edfio.EdfSignal(row, 100, label=name, physical_dimension="uV")
        for row, name in zip(samples, ["C3", "A2"], strict=True)
    ]
    scoring = [
        edfio.EdfAnnotation(30 * epoch, 30, f"Sleep stage {stage}")
        for epoch, stage in enumerate(stages.stages)
    ]
    scoring.append(edfio.EdfAnnotation(90, None, "Lights off"))
    (folder / "study").mkdir()
    edf = folder / "study" / "sub-07_ses-2_eeg.edf"
    edfio.Edf(signals, annotations=scoring).write(edf)
    from_edf = io.read_recording(edf)
    return {
        "simulated night": simulated,
        "array night": sl.Recording(
            samples, 100, ["C3", "A2"], stages, artefacts=[[5, 9]], lights_on=3000, subject="a"
        ),
        "night without signals": sl.Recording(hypnogram=stages, subject=3, visit=1),
        "EDF night": from_edf,
        "night of a cohort": io.read_cohort(folder / "study")[0],
        "selected channels": io.read_recording(edf, channels=["C3-A2", "A2"]),
        "MNE night on disk": sl.Recording.from_mne(mne.io.read_raw_edf(edf)),
        "MNE night in memory": sl.Recording.from_mne(mne.io.read_raw_edf(edf, preload=True)),
    }, (io.read_hypnogram(edf), from_edf)


def cases(folder, version):
    """Return each object to be stored, with its input, by name."""
    nights = datasets.make_recordings(6, 2, duration=2 * 3600, random_state=0)
    nights[0] = nights[0].replace(lights_off=300)
    features = sl.ARFeatures().fit_transform(nights)
    model = sl.ProbabilisticSleepModel(4, states=["N2", "N3"], random_state=0)
    posteriors = model.fit_transform(features)
    stages = sl.StageCurves(["N2", "N3"]).fit_transform(nights)
    smooth = sl.FPCASmoother().fit_transform(stages)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(20, 80, (30, 3)), columns=["age", "speed", "memory"])

    def clusterer(**options):
        return sl.TwoStepDTWClustering(2, random_state=0, **options)

    def scorer(**options):
        return sl.ProbabilisticSleepModel(3, random_state=0, **options)

    to_fit = {
        "ARFeatures": (sl.ARFeatures(), nights),
        "ARFeatures with options": (sl.ARFeatures("C3", order=6, sfreq=64, band=(1, 25)), nights),
        "ARFeatures of windows": (sl.ARFeatures(order=4), rng.normal(size=(5, 300))),
        "StageCurves": (sl.StageCurves(), nights),
        "ProbabilisticSleepModel": (model, features),
        "temporal model": (scorer(temporal=True, output="microstates"), features),
        "model of a table": (scorer(), table),
        "model in a pipeline": (make_pipeline(sl.ARFeatures(), scorer()), nights),
        "FPCASmoother": (sl.FPCASmoother(), posteriors),
        "smoother's scores": (sl.FPCASmoother(2, output="scores"), stages),
        "PositiveSplineSmoother": (sl.PositiveSplineSmoother(8), stages),
        "SMTWRegistration": (sl.SMTWRegistration(), smooth),
        "ElasticRegistration": (sl.ElasticRegistration(), smooth),
        "PairwiseRegistration": (sl.PairwiseRegistration(), smooth),
        "TwoStepDTWClustering": (clusterer(), smooth),
        "clusterer by DTW": (
            clusterer(reassign="dtw", registration=sl.ElasticRegistration()),
            smooth,
        ),
        "MultilevelFPCA": (sl.MultilevelFPCA(), smooth),
        "SleepMarkers": (sl.SleepMarkers().set_output(transform="pandas"), posteriors),
        "AgeAdjuster": (sl.AgeAdjuster(), table),
        "PerState": (sl.PerState(make_pipeline(sl.FPCASmoother(), clusterer())), stages),
        "search": (GridSearchCV(sl.SMTWRegistration(), {"penalty": [0.1, 1]}, cv=2), smooth),
        "whole pipeline": (
            make_pipeline(sl.ARFeatures(), scorer(states=["N3"]), sl.FPCASmoother(), clusterer()),
            nights,
        ),
    }
    grids = {"features": features, "posteriors": posteriors, "smooth curves": smooth}
    more_to_fit, more = ({}, {}) if version == "0.1" else added_in_0_2(nights, stages, smooth)
    to_fit |= more_to_fit
    stored = {name: (estimator.fit(X), X) for name, (estimator, X) in to_fit.items()}
    single_nights, stored["hypnogram"] = nights_of_every_source(folder)
    others = {
        **single_nights,
        **grids,
        **more,
        "unfitted pipeline": make_pipeline(sl.ARFeatures(), scorer()),
        "agreement": metrics.stage_agreement(nights[1].hypnogram, nights[2].hypnogram),
        "component scores": stored["MultilevelFPCA"][0].component_scores(smooth),
        "truth": datasets.make_warped_curves(n_copies=2, return_truth=True, random_state=0)[2],
    }
    return stored | {name: (item, None) for name, item in others.items()}


def added_in_0_2(nights, stages, smooth):
    """Return the estimators to fit, each with its input, and the other objects to store."""
    from skl_sleep.features import stack_nights

    (whole_night,) = datasets.make_recordings(1, 1, duration=6 * 3600, random_state=2)
    unscored = [whole_night.replace(hypnogram=None)]
    powers = sl.BandPowerFeatures(window=30).fit_transform(nights)
    all_stages = sl.StageCurves().fit_transform(nights)
    densities = {"sub-07_ses-1": np.eye(5)[[0, 0, 2, 2, 3, 4]]}
    clusterer = sl.TwoStepDTWClustering(2, random_state=0)
    to_fit = {
        "equalised pipeline": (
            make_pipeline(
                sl.ARFeatures(equalise=True), sl.ProbabilisticSleepModel(3, random_state=0)
            ),
            nights,
        ),
        "BandPowerFeatures": (sl.BandPowerFeatures(), nights),
        "NightScaler": (sl.NightScaler(), powers),
        "AutoScorer": (sl.AutoScorer(), unscored),
        "HypnodensityCurves": (
            sl.HypnodensityCurves(columns=["W", "N1", "N2", "N3", "REM"]),
            densities,
        ),
        "NightStretcher": (sl.NightStretcher(), stages),
        "CurveBins": (sl.CurveBins(4), stages),
        "ConsensusClustering": (sl.ConsensusClustering(clusterer, 3, random_state=0), smooth),
        "warps": (sl.SMTWRegistration(output="warps"), smooth),
        "SleepDynamics": (sl.SleepDynamics(), all_stages),
        "dynamics of smooth curves": (sl.SleepDynamics(), smooth),
        "SleepStatistics": (sl.SleepStatistics(), nights),
        "smoother of all stages": (sl.FPCASmoother(), all_stages),
        "bins of smooth curves": (sl.CurveBins(20), smooth),
    }
    others = {
        "model-labelled night": sl.AutoScorer().fit_transform(unscored)[0],
        "band powers": powers,
        "scaled features": sl.NightScaler().fit_transform(powers),
        "own features": stack_nights([np.eye(3), np.eye(3)[:2]], 30, [["W", "N1", "N2"], None]),
        "stage curves": all_stages,
        "stretched curves": sl.NightStretcher().fit_transform(stages),
        "aligned curves": sl.SMTWRegistration().fit_transform(smooth),
    }
    return to_fit, others


def has_model_file(item, X, version):
    """Tell whether that version's ``save_model`` takes the object."""
    if X is None or isinstance(item, GridSearchCV | sl.Hypnogram):
        return False
    last = item[-1] if isinstance(item, Pipeline) else item
    return version != "0.1" or isinstance(last, sl.ProbabilisticSleepModel)


def main(folder, version):
    if not Path(sl.__file__).is_relative_to(Path.cwd()):
        sys.exit(f"This is not the released source: {sl.__file__}")
    expected = {}
    for name, (item, X) in cases(folder, version).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps((item, X)))
        joblib.dump(item, folder / f"{name}.joblib")
        expected[name] = results(item, X, version)
        if not has_model_file(item, X, version):
            continue
        files = {f"{name}.json": {}}
        if version != "0.1":
            files[f"{name}.whole.json"] = {"include_nights": True}
        for file, options in files.items():
            sl.save_model(item, folder / file, **options)
            expected[file] = results(sl.load_model(folder / file), X, version)
    (folder / "expected").write_bytes(pickle.dumps(expected))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
