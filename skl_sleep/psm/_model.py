"""The probabilistic sleep model as an estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from skfda import FDataGrid
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._compute.parallel import one_blas_thread
from .._core.estimator import GridTransformer
from .._core.record import Coordinates
from .._core.storable import check_shape
from .._core.unwrap import CurvesLike, make_grid
from .._labels.per_night import is_one_person, people_of
from .._nights import Hypnogram
from .._stages import LASTING_SLEEP, names_all_stages
from .._utils.checks import check_choice, check_flag, check_integer, check_number
from .._utils.messages import warn
from .._utils.types import Floats, Seed
from ._apply import Decoder, View, microstate_names, resolve_view
from ._diagnostics import staying_chances, warn_of_collapse, warn_of_personal_microstates
from ._fit import Training
from ._layout import FeatureLayout, check_one_equipment
from ._misfits import People, check_cohort, describe_people, misfit_nights, nights_without_n2
from ._mixture import Mixture, check_probabilities
from ._spectra import ar_spectra, check_ar_sites, feature_rate, microstate_order
from ._windows import N_CLASSES, Nights, ScoringAmount, check_outcome, unwrap_nights

_MOST_MICROSTATES = 1000


class ProbabilisticSleepModel(GridTransformer):
    """Describe each window of a night by the probabilities of a set of sleep microstates.

    A microstate is a Gaussian over the features, with its own probabilities of the five stages
    and the four spindle classes [1]_. Scoring travels in the ``"stage"`` and ``"spindle"``
    coordinates of `X`, and may be missing anywhere: with none, this is a plain Gaussian mixture.
    A new night's stages never enter its probabilities, unless `scored_rem` asks for them. They set
    its time 0, as `origin` says, and ``score`` judges the model by them.

    A window with a NaN feature is left out of training, and its curves are NaN. There are warnings
    if a microstate collapses or belongs mostly to one person.

    Parameters
    ----------
    n_microstates : int, default=20
        Number of microstates, at most 1,000.
    output : {"auto", "microstates", "stages", "pooled", "closest"}, default="auto"
        The curves of ``transform``: one per microstate; or one per stage, which is its
        probability, the sum of the microstates that are more than half that stage, or the
        microstate most like it. A stage that training never saw has a curve of zeros. ``"auto"``
        is stages if half of the training nights or more are scored, and microstates if only one
        night or under a sixth are. In between, `output` or `states` must say which.
    states : list of str or int, optional
        The curves to keep: stages such as ``"N3"``, or microstates as ``"microstate0"`` or 0.
    origin : {"auto", "onset", "scored_onset", "start"}, default="auto"
        What becomes time 0: sleep onset by the model's hypnogram or by the scoring, or the
        night's start. ``"auto"`` is the scored onset if a person scored the night, and else the
        model's; for the microstates of mostly unscored training nights, it is the start. Curves
        from onset end at lights-on or, without that mark, at the final awakening. Those of a night
        without sleep are NaN, with a warning. Like `output` and `states`, this can be changed
        without a refit.
    min_sleep : float, default=300.0
        The model's onset must start, and its final awakening end, this many seconds that are
        mostly sleep, so that a misread epoch moves neither. 0 takes the first and the last sleep,
        as models stored by version 0.1 do.
    temporal : bool, default=False
        Also fit a Markov chain over the microstates, so that a posterior uses the whole night.
    scored_rem : bool, default=False
        The variant for stroke patients [2]_: train without REM windows, and in the curves of
        stages set REM to 1 and the others to 0 where REM was scored.
    allow_misfits : bool, default=False
        Whether to give curves for nights that the model does not describe. By default, a night
        that fits far worse than the training nights has NaN curves, and so has one that was
        equalised or scaled with too little N2. A cohort whose features are all shifted is refused,
        and so is a plain array that fits far worse.
    method : {"anchored", "em"}, default="anchored"
        ``"anchored"`` draws no random number, and finds much the same microstates in other people.
        ``"em"`` is plain EM, as in Rošťáková (2018). It also runs if `init` is given, or `n_init`
        is over 1.
    max_iter : int, default=300
        Most EM iterations.
    tol : float, default=1e-3
        EM stops when the log-likelihood per window changes by less. 0 runs all of `max_iter`.
    n_init : int, default=1
        Number of random starts of plain EM, at most 1,000. The likeliest end is kept.
    init : (weights, means, covariances), optional
        A start of your own, shaped like the attributes of those names, in place of random ones.
    reg_covar : float, default=1e-6
        Added to every variance. For a feature whose own variance is under 0.001, or under
        `reg_covar`, it shrinks in proportion, so that a small unit cannot hide the feature.
    max_windows : int or None, default=500_000
        Train on a sample of this many windows if there are more. None uses all.
    n_jobs : int, optional
        Number of threads. It never changes the result.
    random_state : int or RandomState, optional
        Seeds the starts and the sample of plain EM.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    weights_ : ndarray of shape (n_microstates,)
        Each microstate's share of the windows. Microstates run from wake to deep sleep: by their
        stages (W, REM, N1, N2, N3) or, without scoring, by their ratio of slow to fast power.
        Without scoring or AR features, they run from a low mean of the first feature to a high one.
    means_ : ndarray of shape (n_microstates, n_features)
    covariances_ : ndarray of shape (n_microstates, n_features, n_features)
    stage_probabilities_ : ndarray of shape (n_microstates, 5) or None
        p(stage | microstate) for W, N1, N2, N3 and REM. None if training saw no stages.
    spindle_probabilities_ : ndarray of shape (n_microstates, 4) or None
        p(spindle class | microstate). None if training saw no spindle classes.
    transitions_ : ndarray of shape (n_microstates, n_microstates) or None
        Row i holds the next window's probabilities after microstate i. None unless `temporal`.
    log_likelihoods_ : ndarray of shape (n_iter,)
        The mixture's log-likelihood per training window, before each iteration.
    n_iter_ : int
    converged_ : bool
    n_features_in_ : int
        Number of features, without the scoring.

    Notes
    -----
    The anchored fit cuts W, N1, N2, N3 and REM into 4, 3, 6, 3 and 4 equal parts, or in that
    proportion, along the axis in which each varies most within a night. Without scoring, five
    slices along that axis take the stages' place. Each M step gives these parts a weight of 0.3,
    or 0.45 without scoring. It also moves each covariance halfway to the pooled one, and adds the
    covariance between nights.
    Features that fall into `n_microstates` separate clusters need no anchor, and get plain EM.

    AR coefficients are so correlated that plain k-means sees only a few directions of them. So
    plain EM starts from k-means on a whitened sample, run within each stage. Plain k-means gives a
    second candidate, and the likelier of the two after three EM steps is used.

    A night fits far worse if its median log-likelihood, without scoring, falls short by 0.8
    nats per AR coefficient, or by 2 per other feature (counting at least five). A model stored by
    version 0.1 has no record of its training nights' filters, and so cannot refuse other filters.

    An equalised or scaled night needs 30 clean minutes of N2, or a tenth of the training nights'
    median length if that is less. Of unscored signal, a sixth counts as N2.

    A microstate has collapsed if it has under 0.2% of an even share, or no variance in a direction
    where the data have some. It belongs to one person if, among four or more, one holds over 95%
    of it, or over 50% plus three times their share of all windows.

    References
    ----------
    .. [1] A. Lewandowski, R. Rosipal and G. Dorffner, "Extracting more information from EEG
       recordings for a better description of sleep", 2012.
    .. [2] Z. Rošťáková, dissertation, 2018, section 2.3.2.

    Examples
    --------
    >>> import numpy as np
    >>> from skl_sleep.features import stack_nights
    >>> stages = ["W"] * 100 + ["N3"] * 200
    >>> night = np.random.default_rng(0).normal(size=(300, 2))
    >>> night[100:] += 10
    >>> X = stack_nights([night], step=3.0, stages=[stages])
    >>> model = ProbabilisticSleepModel(2, states=["N3"], origin="start").fit(X)
    >>> model.transform(X).data_matrix[0, 98:102, 0].round(2)
    array([0., 0., 1., 1.], dtype=float32)
    >>> model.hypnograms(X)[0].stages[8:12]
    ('W', 'W', 'N3', 'N3')
    """

    _allows_nan = True
    _preserved_dtypes = ("float32",)
    _learned = (
        "weights_",
        "means_",
        "covariances_",
        "stage_probabilities_",
        "spindle_probabilities_",
        "transitions_",
        "log_likelihoods_",
        "n_iter_",
        "converged_",
        "_layout",
        "_stays",
        "_scoring",
        "_people",
    )
    _people: People | None = None
    _scoring: ScoringAmount | None = None  # how many training nights were scored; None before 0.3
    _stays: Floats | None = None  # each microstate's chance of lasting another window

    def __init__(
        self,
        n_microstates: int = 20,
        *,
        output: str = "auto",
        states: Sequence[str | int] | None = None,
        origin: str = "auto",
        min_sleep: float = LASTING_SLEEP,
        temporal: bool = False,
        scored_rem: bool = False,
        allow_misfits: bool = False,
        method: str = "anchored",
        max_iter: int = 300,
        tol: float = 1e-3,
        n_init: int = 1,
        init: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
        reg_covar: float = 1e-6,
        max_windows: int | None = 500_000,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_microstates = n_microstates
        self.output = output
        self.states = states
        self.origin = origin
        self.min_sleep = min_sleep
        self.temporal = temporal
        self.scored_rem = scored_rem
        self.allow_misfits = allow_misfits
        self.method = method
        self.max_iter = max_iter
        self.tol = tol
        self.n_init = n_init
        self.init = init
        self.reg_covar = reg_covar
        self.max_windows = max_windows
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Learn the microstates.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_windows, n_features + scoring) or array-like
            Features, with time in seconds. A plain (n_windows, n_features) array is one
            unscored night.
        y : ignored
            It may be a pipeline's outcome. Stages belong in `X`, and are refused here.

        Returns
        -------
        self : ProbabilisticSleepModel
        """
        n_microstates = check_integer("n_microstates", self.n_microstates)
        check_number("n_microstates", n_microstates, at_most=_MOST_MICROSTATES)
        n_init = check_integer("n_init", self.n_init, at_most=1000)
        reg_covar = check_number("reg_covar", self.reg_covar, at_least=0)
        check_number("min_sleep", self.min_sleep, at_least=0)
        check_flag("allow_misfits", self.allow_misfits)
        temporal = check_flag("temporal", self.temporal)
        limit, rng = self.max_windows, check_random_state(self.random_state)
        is_plain = check_choice("method", self.method, ("anchored", "em")) == "em"
        training = Training(
            max_iter=check_integer("max_iter", self.max_iter),
            tol=check_number("tol", self.tol, at_least=0),
            max_windows=None if limit is None else check_integer("max_windows", limit),
            without_rem=check_flag("scored_rem", self.scored_rem),
            rng=rng if is_plain or n_init > 1 or self.init is not None else None,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        nights = unwrap_nights(X, self, reset=True)
        check_outcome(y, nights)
        check_one_equipment(nights.curves)
        scoring = nights.scoring
        # With some nights scored, the choice of output can wait: hypnograms do not need it.
        can_wait = scoring == "some" and self.states is None
        resolve_view(
            self.output, self.origin, self.states, n_microstates, "most" if can_wait else scoring
        )
        if names_all_stages(getattr(self, "feature_names_in_", ())):
            raise ValueError(
                "X holds the probabilities of stages, and not the features of a night's windows. "
                "To turn them into curves, use HypnodensityCurves. To model them as features, pass "
                "them through stack_nights."
            )
        with one_blas_thread():
            run, ridge = training.fit_mixture(
                nights,
                n_microstates,
                init=self.init,
                n_init=n_init,
                reg_covar=reg_covar,
                by_stage=scoring in ("some", "most"),
            )
            order = microstate_order(run.parameters, self._named(nights.layout))
            mixture = run.parameters.reorder(order)
            chain = training.fit_chain(nights, mixture) if temporal else None
        self.weights_, self.means_, self.covariances_ = mixture[:3]
        self.stage_probabilities_, self.spindle_probabilities_ = mixture[3:]
        self.transitions_ = chain.parameters if chain else None
        self.log_likelihoods_ = np.array(run.history)
        self.n_iter_ = len(run.history)
        self.converged_ = run.converged and (chain is None or chain.converged)
        self.n_features_in_, self._scoring = nights.n_features, scoring
        seconds = nights.seconds()
        self._layout = nights.layout._replace(usual_seconds=float(np.median(seconds)))
        # The rows of a plain array do not say whose they are.
        people = people_of(nights.curves)[seconds > 0]
        self._has_mean_of_one_person = nights.curves.is_grid and is_one_person(people)
        self._people = describe_people(nights, mixture)
        self._stays = None if temporal else staying_chances(nights, mixture)
        if not self.converged_:
            warn(
                f"EM did not converge in max_iter={self.max_iter} iterations: raise it, or tol.",
                ConvergenceWarning,
            )
        warn_of_collapse(nights, mixture, ridge)
        warn_of_personal_microstates(nights, mixture, self.n_jobs)
        return self

    def transform(self, X: CurvesLike) -> Any:
        """Compute the probability curves.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_windows, n_features + scoring) or array-like
            Features like those of ``fit``, of any length, with or without their scoring.

        Returns
        -------
        curves : FDataGrid of shape (n_nights, n_windows, n_states) or ndarray
            float32. Nights that are moved to start at onset end in NaN. A plain array gives
            (n_windows, n_states), and its rows are never moved.
        """
        nights, view = self._check_input(X), self._view()
        if not nights.curves.is_grid:
            if self.origin not in ("auto", "start"):
                raise ValueError(
                    f"origin={self.origin!r} needs a grid of nights: see stack_nights."
                )
            view = view._replace(origin="start")
        curves = self._decoder_for(nights).curves(nights, view)
        return curves.to_grid() if curves.is_grid else self._wrap_table(curves.values[0], X)

    def hypnograms(self, X: CurvesLike) -> list[Hypnogram]:
        """Score each night, by the stage of most probability in each 30 s epoch.

        Parameters
        ----------
        X : FDataGrid or array-like
            As in ``transform``. A plain array is one night, at the training nights' step.

        Returns
        -------
        hypnograms : list of Hypnogram
            Each begins at the first grid point of `X`, whatever `origin` is, and ends with its
            night. Their time counts from the recording's start or, for features that were not
            computed from a ``Recording``, is that of `X`. An epoch without an observed window is
            unscored. They are model-labelled, and keep the names and so the subjects of `X`.
        """
        nights = self._check_input(X)
        if self.stage_probabilities_ is None:
            raise ValueError("hypnograms needs a model trained on scored nights.")
        return self._decoder_for(nights).hypnograms(nights)

    def score_samples(self, X: CurvesLike) -> Floats:
        """Compute each night's mean log-likelihood per observed window, without its stages.

        Parameters
        ----------
        X : FDataGrid or array-like
            As in ``transform``.

        Returns
        -------
        scores : ndarray of shape (n_nights,)
            In nats per window, and NaN for a night without one. A plain array gets a value for
            each row.
        """
        nights = self._check_input(X)
        totals, counts = self._decoder().log_likelihoods(nights, scored=False)
        return totals / np.where(counts, counts, np.nan)

    def score(
        self, X: CurvesLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute the mean log-likelihood of the observed windows, with the scoring they have.

        Unlike ``score_samples``, it rewards a model for predicting the scored stages.
        It cannot judge `output`, `states`, `origin`, `min_sleep` or `scored_rem`: choose those by
        a search against an outcome.

        Parameters
        ----------
        X : FDataGrid or array-like
            As in ``transform``.
        y : ignored
        sample_weight : array-like, optional
            A weight for each night of a grid, or each row of an array.

        Returns
        -------
        score : float
            In nats per window. It compares models of the same features, and no others.
        """
        nights = self._check_input(X)
        totals, counts = self._decoder().log_likelihoods(nights, scored=True)
        weights = (
            np.ones(len(totals)) if sample_weight is None else np.asarray(sample_weight, float)
        )
        if weights.shape != totals.shape or not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError(f"sample_weight must be {len(totals)} finite numbers, none negative.")
        if not weights @ counts > 0:
            raise ValueError("X has no window to score: all have NaN, or a sample_weight of 0.")
        return float(weights @ totals / (weights @ counts))

    def spectra(self, *, sfreq: float | None = None) -> FDataGrid:
        """Compute the spectrum of the AR model at each microstate's mean.

        Features without names are read as one site's ``a1, a2, ...``. Features with other names,
        such as band powers, have no AR spectrum and are refused.

        Parameters
        ----------
        sfreq : float, optional
            The rate, in Hz, at which the coefficients were fitted. By default that of
            ``ARFeatures`` in training, or else 100.

        Returns
        -------
        spectra : FDataGrid of shape (n_microstates, 501, n_sites)
            Power from 0 Hz to half the rate, relative to that of the AR model's white noise: AR
            coefficients hold a spectrum's shape, and not its height.
        """
        check_is_fitted(self)
        sites = check_ar_sites(self._named(self._layout), self.means_)
        rate = check_number(
            "sfreq", feature_rate(self._layout) if sfreq is None else sfreq, above=0
        )
        power = np.dstack([ar_spectra(self.means_[:, columns]) for columns in sites.values()])
        frequencies = np.linspace(0, rate / 2, power.shape[1])
        names = microstate_names(len(power))
        return make_grid(power, frequencies, names, list(sites), "frequency (Hz)")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        layout = state.get("_layout")
        if layout and isinstance(title := layout.settings, str):  # as version 0.1 pickled them
            self._layout = layout._replace(settings=Coordinates.from_title(title))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def _named(self, layout: FeatureLayout) -> FeatureLayout:
        """Add the columns' names to the training layout, if the model was fitted on a table."""
        columns = getattr(self, "feature_names_in_", None)
        return layout if columns is None else layout._replace(names=tuple(columns))

    def _mixture(self) -> Mixture:
        tables = self.stage_probabilities_, self.spindle_probabilities_
        return Mixture(self.weights_, self.means_, self.covariances_, *tables)

    def _decoder(self) -> Decoder:
        min_sleep = check_number("min_sleep", self.min_sleep, at_least=0)
        return Decoder(
            self._mixture(),
            self.transitions_,
            self.scored_rem,
            min_sleep,
            self.n_jobs,
            self.verbose,
        )

    def _decoder_for(self, nights: Nights) -> Decoder:
        """Check that the model describes these nights, and leave out any that it does not."""
        mixture, allow = self._mixture(), check_flag("allow_misfits", self.allow_misfits)
        if not allow:
            check_cohort(nights, mixture, self._people)
        misfits = misfit_nights(nights, mixture, self._layout, allow=allow, n_jobs=self.n_jobs)
        misfits |= nights_without_n2(nights, self._layout, allow=allow)
        return replace(self._decoder(), left_out=frozenset() if allow else misfits)

    def _view(self) -> View:
        scoring = self._scoring or ("none" if self.stage_probabilities_ is None else "most")
        view = resolve_view(self.output, self.origin, self.states, len(self.weights_), scoring)
        # A model that was stored by an earlier version keeps its own onset in scored nights.
        keeps_own_onset = self._scoring is None and view.origin == "auto"
        return view._replace(origin="onset") if keeps_own_onset else view

    def _names_in(self, given: ArrayLike | None) -> list[str] | None:
        if given is not None and len(np.asarray(given)) == 1 and self._layout.step:
            return None  # the name of a data frame's column that holds the grid
        if given is not None:  # a pipeline passes on the scoring's names too
            given = [name for name in np.asarray(given, dtype=object) if name not in N_CLASSES]
        return super()._names_in(given)

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        return self._view().names

    def _check_input(self, X: CurvesLike) -> Nights:
        check_is_fitted(self)
        nights = unwrap_nights(X, self, reset=False)
        self._layout.check(nights.layout)
        if nights.n_features != self.n_features_in_:
            raise ValueError(
                f"X has {nights.n_features} features, but the model was fitted on "
                f"{self.n_features_in_}."
            )
        columns = nights.layout.names or list(getattr(X, "columns", ()))
        self._named(self._layout).check_columns(columns)
        self._layout.check_channels(nights.curves)
        self._layout.check_filters(nights.curves)
        if nights.layout.step is None:
            return replace(nights, layout=self._layout)
        return nights

    def _check_loaded(self) -> None:
        self._mixture().check(len(self.means_), self.n_features_in_)
        self._layout.check_loaded(self.n_features_in_)
        if self._scoring is not None:
            is_scored = self.stage_probabilities_ is not None
            check_choice(
                "_scoring", self._scoring, ("few", "some", "most") if is_scored else ("none",)
            )
        if self._people is not None:
            check_shape("_people", self._people.covariance, *[self.n_features_in_] * 2)
        if self._stays is not None:
            check_shape("_stays", self._stays, len(self.means_))
        if self.transitions_ is not None:
            check_shape("transitions_", self.transitions_, len(self.means_), len(self.means_))
            check_probabilities("transitions", self.transitions_)
            if not self.transitions_.min() > 1e-100:
                raise ValueError("the transitions must be positive.")
