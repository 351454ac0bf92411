"""The model's hypnograms against a technologist's, on the two whole nights of ucddb."""

import numpy as np
import pytest

from skl_sleep.features import ARFeatures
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


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_likelihood_never_falls_on_real_features(features):
    model = ProbabilisticSleepModel(tol=0, max_iter=200, random_state=0).fit(features)
    assert np.diff(model.log_likelihoods_).min() >= 0
