"""The model's hypnograms against a technologist's, on the two whole nights of ucddb."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt, sosfiltfilt

from skl_sleep.curves import describe_nights, select_states
from skl_sleep.exceptions import MismatchWarning
from skl_sleep.features import ARFeatures, AutoScorer
from skl_sleep.io import Hypnogram, Recording, read_hypnogram, read_recording
from skl_sleep.metrics import stage_agreement
from skl_sleep.psm import ProbabilisticSleepModel

CODING = {0: "W", 1: "REM", 2: "N1", 3: "N2", 4: "N3", 5: "N3"}


@pytest.fixture(scope="module")
def nights(data_dir):
    folder = data_dir / "ucddb"
    return [
        read_recording(
            folder / f"{name}.edf", read_hypnogram(folder / f"{name}_stage.txt", CODING), scale=100
        )
        for name in ("ucddb018", "ucddb022")
    ]


@pytest.fixture(scope="module")
def features(nights):
    return ARFeatures().fit_transform(nights)


def alternate_blocks(X, parity):
    kept = X.grid_points[0] // 600 % 2 == parity
    return X.copy(data_matrix=np.where(kept[:, None], X.data_matrix, np.nan))


def kappa(train, test, nights, **options):
    predicted = ProbabilisticSleepModel(**options).fit(train).hypnograms(test)
    return stage_agreement([night.hypnogram for night in nights], predicted).kappa


@pytest.mark.parametrize("temporal", [False, True])
def test_kappa_on_blocks_left_out_of_training(nights, features, temporal):
    halves = [alternate_blocks(features, parity) for parity in (0, 1)]
    kappas = [kappa(halves[i], halves[1 - i], nights, temporal=temporal) for i in (0, 1)]
    print(f"kappa {np.mean(kappas):.3f}, each way {kappas}")
    assert np.mean(kappas) >= 0.78


# The default chain is known to be worse here, and the manual says so. Its microstates are nearly
# pure in their stage, so it seldom changes stage, and holds on to N1 in a stranger's quiet wake.
@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({}, 0.58),
        ({"temporal": True}, 0.48),
        ({"temporal": True, "method": "em", "random_state": 0}, 0.58),
    ],
)
def test_kappa_from_one_person_to_the_other(nights, features, options, least):
    kappas = [kappa(features[i], features[1 - i], [nights[1 - i]], **options) for i in (0, 1)]
    print(f"kappa {np.mean(kappas):.3f}, each way {kappas}")
    assert np.mean(kappas) >= least


def test_kappa_from_the_edf_files_alone(nights):
    features = ARFeatures().fit_transform(AutoScorer(overwrite=True).fit_transform(nights))
    kappas = [kappa(features, features[i], [nights[i]], random_state=0) for i in (0, 1)]
    print(f"kappa {kappas}")
    assert min(kappas) >= 0.8


def test_onset_from_one_person_to_the_other(features):
    errors = []
    for i in 0, 1:
        model = ProbabilisticSleepModel().fit(features[i])
        found, scored = (
            describe_nights(model.set_params(origin=origin).transform(features[1 - i]))
            for origin in ("onset", "scored_onset")
        )
        errors.append(abs(found["offset"] - scored["offset"]).item() / 60)
    print(f"minutes from the scored onset: {errors}")
    assert np.median(errors) <= 15


@pytest.mark.parametrize(("order", "cutoff", "way"), [(3, 35, sosfilt), (8, 28, sosfiltfilt)])
def test_the_default_undoes_a_low_pass(nights, features, order, cutoff, way, refused):
    step, model = ARFeatures().fit(nights), ProbabilisticSleepModel().fit(features)
    sections = butter(order, cutoff, fs=128, output="sos")
    for night, unaltered in zip(nights, model.hypnograms(features), strict=True):
        filtered = night.replace(signals=way(sections, night.signals))
        found = stage_agreement([night], model.hypnograms(step.transform([filtered])))
        assert found.kappa > stage_agreement(night, unaltered).kappa - 0.03
    with refused("equalise", "ucddb022.*low-pass"):
        model.hypnograms(ARFeatures().fit_transform([filtered]))


def test_equalised_sleep_keeps_its_stages_when_the_wake_is_cut_out(nights):
    step = ARFeatures(equalise=True)
    X = step.fit_transform(nights)
    model = ProbabilisticSleepModel().fit(X)
    for night, whole in zip(nights, model.hypnograms(X), strict=True):
        asleep = np.flatnonzero(night.hypnogram.codes[: len(whole)] > 0)
        cut = Recording(night.signals[0].reshape(-1, 30 * 128)[asleep].ravel(), 128)
        (found,) = model.hypnograms(step.transform([cut]))
        assert stage_agreement(Hypnogram(np.array(whole.stages)[asleep]), found).accuracy >= 0.97


def test_wake_alone_is_misread_after_equalising_and_so_gets_no_stages(nights):
    step = ARFeatures(equalise=True)
    model = ProbabilisticSleepModel().fit(step.fit_transform(nights))
    awake = nights[0].replace(lights_on=5400)
    X = step.transform([awake])
    with pytest.warns(MismatchWarning, match="too little sleep.*ucddb018"):
        (withheld,), misread = (
            model.set_params(allow_misfits=allow).hypnograms(X) for allow in (False, True)
        )
    assert np.isnan(withheld.codes).all()
    assert stage_agreement([awake], misread).accuracy < 0.5


def test_unscored_microstates_run_from_wake_to_deep_sleep(features):
    X = select_states(features[0], range(10))
    posteriors = np.nan_to_num(ProbabilisticSleepModel(random_state=0).fit_transform(X).data_matrix)
    stages = select_states(features[0], "stage").data_matrix[0]
    counts = posteriors[0].T @ (stages == np.arange(5))
    shares = counts / counts.sum(axis=1, keepdims=True)
    print(shares.round(2).T)
    assert shares[:5, 0].min() > 0.5 > shares[10:, 0].max()
    assert shares[-1].argmax() == 3


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_likelihood_never_falls_on_real_features(features):
    model = ProbabilisticSleepModel(method="em", tol=0, max_iter=200, random_state=0).fit(features)
    assert np.diff(model.log_likelihoods_).min() >= 0
