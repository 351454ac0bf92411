"""The model's hypnograms against a technologist's, on the two whole nights of ucddb."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from skl_sleep.curves import describe_nights, select_states
from skl_sleep.exceptions import MismatchWarning
from skl_sleep.features import ARFeatures, AutoScorer
from skl_sleep.io import read_hypnogram, read_recording
from skl_sleep.metrics import stage_agreement
from skl_sleep.psm import ProbabilisticSleepModel

CODING = {0: "W", 1: "REM", 2: "N1", 3: "N2", 4: "N3", 5: "N3"}
SEEDS = range(3)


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
    kappas = [
        kappa(halves[i], halves[1 - i], nights, temporal=temporal, random_state=seed)
        for seed in SEEDS
        for i in (0, 1)
    ]
    print(f"kappa {np.mean(kappas):.3f}, each way {np.reshape(kappas, (-1, 2)).mean(axis=0)}")
    assert np.mean(kappas) >= 0.78


@pytest.mark.parametrize("temporal", [False, True])
def test_kappa_from_one_person_to_the_other(nights, features, temporal):
    kappas = [
        kappa(features[i], features[1 - i], [nights[1 - i]], temporal=temporal, random_state=seed)
        for seed in SEEDS
        for i in (0, 1)
    ]
    print(f"kappa {np.mean(kappas):.3f}, each way {np.reshape(kappas, (-1, 2)).mean(axis=0)}")
    assert np.mean(kappas) >= 0.58


def test_kappa_from_the_edf_files_alone(nights):
    features = ARFeatures().fit_transform(AutoScorer(overwrite=True).fit_transform(nights))
    kappas = [kappa(features, features[i], [nights[i]], random_state=0) for i in (0, 1)]
    print(f"kappa {kappas}")
    assert min(kappas) >= 0.8


def test_onset_from_one_person_to_the_other(features):
    errors = []
    for seed in SEEDS:
        for i in 0, 1:
            model = ProbabilisticSleepModel(random_state=seed).fit(features[i])
            found, scored = (
                describe_nights(model.set_params(origin=origin).transform(features[1 - i]))
                for origin in ("onset", "scored_onset")
            )
            errors.append(abs(found["offset"] - scored["offset"]).item() / 60)
    print(f"minutes from the scored onset: {errors}")
    assert np.median(errors) <= 15


@pytest.mark.parametrize(("order", "cutoff"), [(2, 35), (4, 30)])
def test_a_low_pass_that_does_harm_is_named(nights, features, order, cutoff):
    signal, rate = nights[0].read_channel(0)
    filtered = nights[0].replace(
        signals=sosfilt(butter(order, cutoff, fs=rate, output="sos"), signal)
    )
    model = ProbabilisticSleepModel(random_state=0).fit(features)
    X = ARFeatures().fit_transform([filtered])
    with pytest.warns(MismatchWarning, match="night 'ucddb018'") as caught:
        predicted = model.hypnograms(X)
    assert "low-pass" in caught[0].message.problem  # the steeper filter also makes a poor fit
    assert stage_agreement([filtered], predicted).kappa < 0.78


def test_part_of_a_night_is_misread_after_equalising_and_so_is_named(nights):
    step = ARFeatures(equalise=True)
    model = ProbabilisticSleepModel(random_state=0).fit(step.fit_transform(nights))
    awake = nights[0].replace(lights_on=5400)
    with pytest.warns(MismatchWarning, match="far less signal .* night 'ucddb018'"):
        predicted = model.hypnograms(step.transform([awake]))
    assert stage_agreement([awake], predicted).accuracy < 0.5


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
    model = ProbabilisticSleepModel(tol=0, max_iter=200, random_state=0).fit(features)
    assert np.diff(model.log_likelihoods_).min() >= 0
