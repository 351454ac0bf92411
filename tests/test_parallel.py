"""Threads, processes and Dask give the serial result, and nested n_jobs never multiply."""

import os
import threading

import edfio
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

from skl_sleep import (
    ARFeatures,
    ConsensusClustering,
    FPCASmoother,
    PerState,
    ProbabilisticSleepModel,
    SMTWRegistration,
    TwoStepDTWClustering,
)
from skl_sleep._compute.parallel import _TASKS_AHEAD, count_threads, imap_tasks, map_tasks
from skl_sleep.datasets import make_recordings
from skl_sleep.io import read_recording
from skl_sleep.markers import SleepMarkers
from skl_sleep.stats import subset_bootstrap

PATIENCE = 60  # seconds after which a wait counts as a hang


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Twelve simulated nights of an hour, whose signals stay in EDF files."""
    folder, nights = tmp_path_factory.mktemp("study"), []
    for i, night in enumerate(make_recordings(12, 1, duration=3600, random_state=0)):
        samples, rate = night.read_channel(0)
        signal = edfio.EdfSignal(samples, rate, label="C3", physical_dimension="uV")
        edfio.Edf([signal]).write(folder / f"{i}.edf")
        nights.append(read_recording(folder / f"{i}.edf", night.hypnogram, subject=i, visit=1))
    return nights


@pytest.fixture(scope="module")
def features(nights):
    return ARFeatures().fit_transform(nights)


@pytest.fixture(scope="module")
def jobs(nights, features):
    """The kinds of work that leave the machine, each a function of n_jobs."""
    model = ProbabilisticSleepModel(6, origin="start", random_state=0)
    microstates = clone(model).set_params(output="microstates")
    curves = make_pipeline(microstates, FPCASmoother(step=30)).fit_transform(features)

    def search(n_jobs):
        steps = make_pipeline(ARFeatures(n_jobs=n_jobs), clone(model).set_params(n_jobs=n_jobs))
        sizes = {"probabilisticsleepmodel__n_microstates": [3, 4, 5, 6]}
        search = GridSearchCV(steps, sizes, cv=2, n_jobs=n_jobs, refit=False, error_score="raise")
        return search.fit(nights).cv_results_["mean_test_score"]

    def bootstrap(n_jobs):
        steps, groups = make_pipeline(model, SleepMarkers()), ["control"] * 8 + ["patient"] * 4
        options = {"n_refits": 8, "n_bootstraps": 10, "n_jobs": n_jobs, "random_state": 0}
        table = subset_bootstrap(steps, features, groups, control="control", **options)
        return table.select_dtypes("number").to_numpy()

    def per_state(n_jobs):
        return PerState(SMTWRegistration(), n_jobs=n_jobs).fit_transform(curves).data_matrix

    def consensus(n_jobs):
        votes = ConsensusClustering(TwoStepDTWClustering(2), 6, n_jobs=n_jobs, random_state=0)
        return np.vstack([votes.fit(curves).stability_, votes.predict_proba(curves)])

    return {
        "consensus": consensus,
        "features": lambda n_jobs: ARFeatures(n_jobs=n_jobs).fit_transform(nights).data_matrix,
        "per state": per_state,
        "search": search,
        "bootstrap": bootstrap,
    }


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def on_dask(client, job):
    """Yield the job's results on the cluster until each of its two workers has taken part.

    Dask is free to keep a short job on one worker, so it may take more than one run.
    """

    def count_tasks():
        return pd.Series(client.run(lambda dask_worker: dask_worker.state.executed_count))

    client.wait_for_workers(2, timeout=PATIENCE)
    before = count_tasks()
    for _ in range(10):
        with parallel_config("dask", client=client):
            result = job()
        yield result
        if (count_tasks() > before).sum() == 2:
            return
    pytest.fail("A worker did nothing in ten runs.")


@pytest.mark.slow
@pytest.mark.parametrize("job", ["features", "per state", "search", "bootstrap", "consensus"])
def test_dask_gives_the_serial_result(client, jobs, job):
    expected = jobs[job](None)
    for found in on_dask(client, lambda: jobs[job](2)):
        np.testing.assert_array_equal(found, expected)


def test_dask_workers_read_the_files_and_use_one_thread(client, nights, features, monkeypatch):
    def refuse(*args, **kwargs):
        raise AssertionError("The client read a signal.")

    monkeypatch.setattr(type(nights[0]), "read_channel", refuse)
    with pytest.raises(AssertionError, match="The client read"):  # without Dask, the guard fires
        ARFeatures().fit_transform(nights)
    for found in on_dask(client, lambda: ARFeatures().fit_transform(nights)):
        np.testing.assert_array_equal(found.data_matrix, features.data_matrix)
    with parallel_config("dask", client=client):
        assert Parallel()(delayed(count_threads)(8) for _ in range(4)) == [1] * 4


def test_a_run_survives_the_loss_of_a_worker(client, nights, features):
    client.wait_for_workers(2, timeout=PATIENCE)
    victim, _ = client.nthreads()

    class DieAtWork(WorkerPlugin):
        def setup(self, worker):
            self.doomed = worker.address == victim

        def transition(self, key, start, finish, **details):
            if self.doomed and finish == "executing":
                os._exit(1)

    client.register_plugin(DieAtWork(), name="die at work")
    with parallel_config("dask", client=client):
        found = ARFeatures().fit_transform(nights)
    assert victim not in client.nthreads()
    np.testing.assert_array_equal(found.data_matrix, features.data_matrix)


@pytest.mark.slow
@pytest.mark.parametrize("job", ["features", "search"])
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_local_backends_give_the_serial_result(jobs, backend, job):
    with parallel_config(backend):
        found = jobs[job](2)
    np.testing.assert_array_equal(found, jobs[job](None))


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_a_searchs_workers_start_no_threads(features, backend):
    def threads_used(model, X, y=None):
        tasks = {"items": range(50), "n_jobs": model.n_jobs}
        inner = map_tasks(lambda _: threading.get_ident(), **tasks)
        nightly = map_tasks(lambda _: threading.get_ident(), portable=True, **tasks)
        return len({threading.get_ident(), *inner, *nightly})

    model = ProbabilisticSleepModel(n_jobs=2, random_state=0)
    search = GridSearchCV(model, {"n_microstates": [2, 3]}, scoring=threads_used, cv=2, n_jobs=2)
    with parallel_config(backend):
        assert search.fit(features).best_score_ == 1
    assert threads_used(model, features) > 1


@pytest.mark.parametrize("portable", [False, True])
def test_two_jobs_are_two_threads_with_nothing_inside_them(portable):
    both = threading.Barrier(2, timeout=PATIENCE)

    def look(_):
        both.wait()
        blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        return count_threads(4), effective_n_jobs(4), blas, get_config()["transform_output"]

    with threadpool_limits(2), config_context(transform_output="pandas"):
        before = threadpool_info()
        assert map_tasks(look, range(2), n_jobs=2, portable=portable) == [(1, 1, {1}, "pandas")] * 2
        assert threadpool_info() == before


def test_an_interrupt_ends_the_fits_that_other_threads_are_in():
    model = ProbabilisticSleepModel(2, tol=0, max_iter=100_000)
    both = threading.Barrier(2, timeout=PATIENCE)

    def work(item):
        both.wait()
        if item == "interrupt":
            raise KeyboardInterrupt
        model.fit(np.random.default_rng(0).normal(size=(100, 2)))

    n_threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        map_tasks(work, ["interrupt", "fit"], n_jobs=2, portable=True)
    assert threading.active_count() <= n_threads
    assert not hasattr(model, "n_iter_")


def test_threads_do_not_run_far_ahead_of_the_reader():
    started = []
    results = imap_tasks(started.append, range(1000), n_jobs=2)
    next(results)
    threading.Event().wait(0.1)
    results.close()
    assert len(started) <= 2 * _TASKS_AHEAD + 1


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2"])
@pytest.mark.parametrize("portable", [False, True])
def test_bad_n_jobs_is_named(n_jobs, portable):
    with pytest.raises(ValueError, match="n_jobs"):
        map_tasks(abs, [1, 2], n_jobs=n_jobs, portable=portable)
