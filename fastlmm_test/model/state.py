"""What a fit keeps, and how a response becomes an estimate."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from fastlmm_test._types import Floats, Ints
from fastlmm_test.design.arrays import Arrays, Rows, TermLabel
from fastlmm_test.design.correlation import Layout
from fastlmm_test.design.recipe import Recipe
from fastlmm_test.errors import ConvergenceWarning, FitWarning, InputError, listing
from fastlmm_test.fitting import correlated, gaussian, laplace, pql
from fastlmm_test.fitting.estimate import Estimate, Settings
from fastlmm_test.fitting.families import FAMILIES, Family
from fastlmm_test.fitting.mode import Model
from fastlmm_test.fitting.structure import Structure
from fastlmm_test.fitting.working import Design, WorkingModel
from fastlmm_test.inference.wood import obstacle
from fastlmm_test.model.options import Options


@dataclass(frozen=True)
class Problem:
    """A model and its data, analysed. Only the response changes in a refit."""

    design: Design
    response: Floats
    offset: Floats
    rows: Rows
    response_name: str
    fixed_names: tuple[str, ...]  # with the aliased ones
    success: str | None  # the level of a binomial response that counts as 1
    recipe: Recipe | None  # None if the model came as matrices
    family: Family | None  # None if it is Gaussian
    correlation: Layout | None
    settings: Settings
    notes: tuple[str, ...]  # doubts about the data

    @classmethod
    def of(cls, arrays: Arrays, recipe: Recipe | None, options: Options) -> "Problem":
        family = None
        if options.family != "gaussian":
            kind = FAMILIES[options.family]
            family = kind(arrays.response, arrays.weights, options.link, arrays.trials)
        problem = cls(
            design=Design.of(Structure(arrays), arrays.weights),
            response=arrays.response,
            offset=arrays.offset,
            rows=arrays.rows,
            response_name=arrays.response_name,
            fixed_names=arrays.fixed_names,
            success=arrays.success,
            recipe=recipe,
            family=family,
            correlation=arrays.correlation,
            settings=options.settings,
            notes=arrays.notes,
        )
        problem.check_range()
        return problem

    @property
    def family_name(self) -> str:
        return self.family.name if self.family else "gaussian"

    @property
    def is_plain_gaussian(self) -> bool:
        return not (self.family or self.correlation or self.settings.dispersion)

    @property
    def estimates_dispersion(self) -> bool:
        has_one = self.family is None or self.family.has_dispersion or self.settings.quasi
        return has_one and self.settings.dispersion is None

    @property
    def n_correlations(self) -> int:
        return self.correlation.n_parameters if self.correlation else 0

    @property
    def n_parameters(self) -> int:
        structure = self.design.structure
        covariances = int(structure.widths @ (structure.widths + 1)) // 2
        return structure.p + covariances + self.estimates_dispersion + self.n_correlations

    @property
    def labels(self) -> list[TermLabel]:
        return [term.label for term in self.design.structure.terms]

    @property
    def coefficient_names(self) -> list[str]:
        return [self.fixed_names[j] for j in self.design.structure.kept]

    @property
    def aliased(self) -> tuple[str, ...]:
        kept = set(self.design.structure.kept.tolist())
        return tuple(name for j, name in enumerate(self.fixed_names) if j not in kept)

    def with_response(self, response: Floats) -> "Problem":
        family = self.family and replace(self.family, y=response)
        return replace(self, response=response, family=family)

    def with_method(self, method: str) -> "Problem":
        return replace(self, settings=replace(self.settings, method=method))

    def with_fixed(self, columns: Ints) -> "Problem":
        """For its likelihood only: the names and the recipe stay those of the whole model."""
        return replace(self, design=self.design.with_fixed(columns))

    def without(self, k: int) -> "Problem":
        return replace(self, settings=replace(self.settings, absent=k))

    def check_range(self) -> None:
        """Refuse a response that the family cannot give."""
        if self.family and (bad := self.family.outside(quasi=self.settings.quasi)).any():
            first = int(bad.argmax())
            raise InputError(
                f"A {self.family.name} response must be {self.family.wanted}, but "
                f"{self.response_name!r} is {self.response[first]:.12g} in row "
                f"{np.flatnonzero(self.rows.used)[first]} (counting from 0)."
            )

    def estimate(self) -> Estimate:
        if self.correlation:
            return correlated.estimate(self._working_model(), self.correlation, self.settings)
        if self.family is None:
            return gaussian.estimate(self._working_model(), self.settings)
        y = self.response
        if y.min() == y.max() and (y[0] == 0 or np.ptp(self.offset) == 0):
            raise self._constant()
        fitter = pql if self.settings.quasi else laplace
        return fitter.estimate(Model(self.design, self.family, self.offset), self.settings)

    def hold(self, covariances: list[Floats], sigma: float) -> Estimate:
        inverses = [np.linalg.inv(term.basis) for term in self.design.structure.terms]
        relative = [b @ c @ b.T / sigma**2 for b, c in zip(inverses, covariances, strict=True)]
        return gaussian.hold(self._working_model(), self.settings, relative, sigma**2)

    def _working_model(self) -> WorkingModel:
        name = self.response_name
        response = self.response - self.offset if self.offset.any() else self.response
        if response.min() == response.max():
            raise self._constant()
        model = WorkingModel.of(self.design, response)
        if model.yy <= 1e-27 * (model.yy + model.shift @ self.design.xx @ model.shift):
            raise InputError(
                f"The fixed effects explain the response {name!r} exactly. "
                "Check that it is not among them."
            )
        return model

    def _constant(self) -> InputError:
        name = self.response_name
        return InputError(f"The response {name!r} is constant, so there is nothing to explain.")


def cautions(problem: Problem, estimate: Estimate) -> list[FitWarning]:
    """What a user must know about a fit."""
    found = list(map(FitWarning, problem.notes))
    if problem.aliased:
        dropped = listing(problem.aliased)
        found.append(FitWarning(f"Dropped as aliased with earlier fixed effects: {dropped}."))
    for k, (label, span) in enumerate(zip(problem.labels, estimate.spans, strict=True)):
        if span.shape[1] < len(span):
            in_part = (
                f"An effect of {label.name} is confounded with the fixed effects, so only the "
                "others can be estimated and tested."
            )
            found.append(FitWarning(obstacle(estimate, k) or in_part))
    if estimate.entangled:
        names = " and ".join(problem.labels[k].name for k in estimate.entangled)
        message = (
            f"The data do not determine the covariance parameters of {names}: other values fit "
            "about as well. Look for a repeated grouping, or an effect that is constant in groups."
        )
        found.append(FitWarning(message))
    if estimate.separating:
        names = listing(problem.coefficient_names[j] for j in estimate.separating)
        message = (
            f"Complete or quasi-complete separation: {names} can fit some rows perfectly, so the "
            "true estimates are infinite, and the ones shown and their standard errors mean "
            "nothing. Merge or drop the levels that have only one outcome, or drop the covariate."
        )
        found.append(FitWarning(message))
    if estimate.failure:
        found.append(ConvergenceWarning(f"The fit did not converge: {estimate.failure}."))
    return found


def warn(problem: Problem, estimate: Estimate) -> None:
    """Issue the cautions from the line that called a public function."""
    for caution in cautions(problem, estimate):
        warnings.warn(caution, stacklevel=3)
