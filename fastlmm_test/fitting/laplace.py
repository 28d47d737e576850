"""ML and REML for a response that is not Gaussian, by Laplace's approximation.

In the notation of `equations`, with the weights W and all else at the mode,

    deviance = -2 log f(y | eta) + u'Qu + log|C| + log|X'V^-1 X|,

where ML has no last term (Wood 2011, section 2). Under ML beta is a parameter, and its estimate
is not quite the joint mode. It is reached through the `tilt` of that mode, so that beta keeps
following the variances as they change.

The gradient is exact. Beside the Gaussian terms T - Q, the determinants depend on the mode
through W. Their derivative in eta is c = W' h, for the rows' posterior variances h. One solve
carries c back through the equations that define the mode, for all parameters at once:

    (v_beta, v_u) = solve(X'c - 2 tilt, L'Z'c),    r = c - W (X v_beta + Z L v_u).

A change E of a covariance then adds r'V_E P y, and a change d of the tilt adds -v_beta' d.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.linalg import LinAlgError

from fastlmm_test._lazy import lazy
from fastlmm_test._types import Floats
from fastlmm_test.errors import InputError
from fastlmm_test.fitting.equations import Equations
from fastlmm_test.fitting.estimate import Estimate, Settings, Surface
from fastlmm_test.fitting.hessian import Coordinates
from fastlmm_test.fitting.identify import entangled_terms, separating_columns, term_spans
from fastlmm_test.fitting.mode import SEPARATED, Expansion, Model, find_mode
from fastlmm_test.fitting.optimiser import minimise
from fastlmm_test.fitting.solution import Solution
from fastlmm_test.fitting.symmetric import flat, flat_directions, square_root
from fastlmm_test.fitting.working import Design


class Deviance:
    """At the terms' covariances; then phi as a 1 x 1 one, if it is free; then ML's tilt."""

    scale_df = np.inf

    def __init__(
        self, model: Model, settings: Settings, parameters: Floats, start: Expansion
    ) -> None:
        self.model, self.settings, self.parameters = model, settings, parameters
        family, structure = model.family, model.design.structure
        self.covariances, self.restricted = structure.split(parameters), settings.restricted
        self.has_phi = family.has_dispersion and settings.dispersion is None
        self.phi = float(parameters[structure.n_flat]) if self.has_phi else _held(settings)
        self.tilt = (
            np.zeros(structure.p)
            if self.restricted
            else parameters[structure.n_flat + self.has_phi :]
        )
        roots = list(map(square_root, self.covariances))
        self.mode = mode = find_mode(model, roots, self.phi, self.tilt, start)

        self.equations, slopes = mode.equations, mode.expansion.density.slopes
        if not self.restricted and (other := family.laplace_weights(mode.expansion.eta)):
            self.equations, slopes = Equations(model.weighted(other[0]), roots), other[1]
        self.variances = self.equations.row_variances(restricted=self.restricted)
        self.pull = slopes * self.variances  # c
        determinants = self.equations.logdet_v + self.restricted * self.equations.logdet_x
        penalised = mode.objective - self.tilt @ mode.beta - family.constant(self.phi)
        self.deviance = float(2 * penalised + determinants + self.pull @ mode.last_step)
        if not np.isfinite(self.deviance):
            raise LinAlgError("the likelihood overflows")
        sizes = abs(self.deviance) + structure.n + mode.expansion.density.weights.sum()
        self.noise = float(1e-14 * sizes + np.abs(self.pull) @ mode.last_step**2)
        self.near = max(1.0, 0.02 * float(self.variances @ mode.expansion.density.weights))

    @property
    def design(self) -> Design:
        return self.mode.expansion.design

    def moved(self, parameters: Floats) -> "Deviance":
        return Deviance(self.model, self.settings, parameters, self.mode.expansion)

    @property
    def log_likelihood(self) -> float:
        """Under REML, with a flat prior on the user's own beta, as for a Gaussian fit."""
        structure = self.model.design.structure
        volume = structure.logdet_basis + structure.p * np.log(2 * np.pi) / 2
        ridge = self.model.ridge * self.mode.beta @ self.mode.beta
        return float(self.restricted * volume - (self.deviance - ridge) / 2)

    @lazy
    def gradient(self) -> Floats:
        newton, expansion, (expected, observed) = (
            self.mode.equations,
            self.mode.expansion,
            self.moments,
        )
        for_beta, for_u = newton.sums(self.pull)
        v_beta, v_u = newton.solve(for_beta - 2 * self.tilt, for_u)
        # Q v_u is L'Z'r, as Q u is L'Z'Py.
        parts = [
            (expected - observed)[: newton.structure.n_flat] + newton.squares(self.mode.u, v_u)
        ]
        if self.has_phi:
            eta = expansion.eta + self.mode.last_step
            value, scores, weights = self.model.family.by_dispersion(eta, self.phi)
            slope = self.variances @ weights + newton.predictor(v_beta, v_u) @ scores - 2 * value
            parts.append(slope)
        return flat(parts + [-v_beta] * (not self.restricted))

    @lazy
    def moments(self) -> tuple[Floats, Floats]:
        expected = self.equations.traces(restricted=self.restricted)
        observed = self.mode.equations.squares(self.mode.u, self.mode.u)
        if self.has_phi:
            density, prior = self.mode.expansion.density, self.model.family.w
            unexplained = np.maximum(1 - density.weights * self.variances, 1e-10)
            expected = np.append(expected, (density.weights / prior) @ unexplained)
            observed = np.append(observed, density.score**2 @ (1 / prior))
        return expected, observed

    def curvature(self, axes: Floats) -> Floats:
        """The working model's average information, which secants correct near the optimum."""
        newton = self.mode.equations
        rows = [self.mode.expansion.density.score / self.model.family.w] if self.has_phi else []
        hessian = newton.products(newton.changes(self.mode.u), rows)
        if self.has_phi:
            hessian[-1, -1] *= 1.02  # a term with a level for each row differs only by its shape
        if not self.restricted:
            hessian = flat_directions([hessian, 2 * newton.inverse_root.T @ newton.inverse_root])
        axes = newton.charted(axes)
        return axes @ hessian @ axes.T


def _resumed(
    model: Model, settings: Settings, parameters: Floats, eta: Floats, phi: float
) -> Deviance:
    return Deviance(model, settings, parameters, Expansion.at(model, eta, phi))


def observed_covariance(optimum: Callable[[], Deviance], spans: list[Floats]) -> Floats | None:
    """Of ML's beta, from the Hessian over all the parameters; None unless that is definite.

    The working model's own can be far too small, since beta grows with the variances.
    """
    try:
        point = optimum()
        model = point.model
        # Tilts of about a standard error, but none along a separation, where that is vast.
        axes, errors, _ = np.linalg.svd(point.mode.equations.inverse_root.T)
        separated = errors**-2 < SEPARATED * model.ridge
        tilts, unbounded = (axes / errors).T[~separated], (axes * errors)[:, separated]
        coordinates = Coordinates.of(point.parameters, spans, tilts)
        sizes = [max(edf, 1.0) for edf in point.equations.edf]
        sizes += [model.design.structure.n] * point.has_phi + [1.0]
        rough = np.repeat(sizes, list(map(len, coordinates.moves)))
        hessian, jacobian = coordinates.derivatives(
            lambda moved: (near := point.moved(moved), near.mode.beta), rough
        )
        half = np.linalg.solve(np.linalg.cholesky(hessian / 2), jacobian.T)
    except LinAlgError:
        return None
    return half.T @ half + unbounded @ unbounded.T


def estimate(model: Model, settings: Settings) -> Estimate:
    """Maximise the approximate likelihood."""
    family, structure = model.family, model.design.structure
    spans, free = term_spans(model.design, settings)
    parameters, phi = start(model, free), _held(settings)
    if family.has_dispersion and settings.dispersion is None:
        phi = start_dispersion(model)
        parameters, free = [*parameters, np.array([[phi]])], [*free, np.eye(1)]
    parameters += [np.zeros(structure.p)] * (not settings.restricted)
    try:
        point = Deviance(
            model, settings, flat(parameters), Expansion.at(model, family.start(), phi)
        )
    except LinAlgError as error:
        raise cannot_start(error) from error

    optimum = minimise(point, free, settings.max_iterations)
    point, mode = optimum.point, optimum.point.mode
    eta = mode.expansion.eta + mode.last_step
    solution = Solution(model.working(eta, point.phi), mode.equations.roots)
    resume = partial(_resumed, model, settings, point.parameters, eta, point.phi)
    has_hessian = structure.p and structure.terms and not settings.restricted
    return Estimate(
        solution=solution,
        covariances=point.covariances,
        coefficients=mode.beta,
        u=mode.u,
        row_scores=family.density(eta, point.phi).score,
        observed_covariance=partial(observed_covariance, resume, free) if has_hessian else None,
        s2=1.0,
        scale_known=not (family.has_scale and point.has_phi),
        dispersion=point.phi,
        log_likelihood=point.log_likelihood,
        spans=spans,
        surface=Surface(resume, free),
        entangled=entangled_terms(solution, spans, with_residual=False),
        separating=separating_columns(model, solution.design),
        iterations=optimum.iterations,
        failure=optimum.failure,
    )


def start(model: Model, free: list[Floats]) -> list[Floats]:
    """Covariances that give each term a variance of one half on the link's scale."""
    structure = model.design.structure
    pairs = zip(free, structure.terms, strict=True)
    return [f @ f.T * structure.mean_weight * term.unit / (2 * term.width) for f, term in pairs]


def start_dispersion(model: Model) -> float:
    family = model.family
    spread = np.clip(np.var(family.start() - model.offset) / 4, 1e-8, 0.5)
    return float(spread * (family.w.mean() if family.has_scale else 1.0))


def cannot_start(error: LinAlgError) -> InputError:
    return InputError(f"The fit cannot start: {error}. Check that any offset is on the link scale.")


def _held(settings: Settings) -> float:
    return 1.0 if settings.dispersion is None else settings.dispersion
