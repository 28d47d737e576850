"""What a fit keeps, and how a response becomes an estimate."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from fastlmm_test._types import Floats
from fastlmm_test.design.arrays import Arrays, Rows, TermLabel
from fastlmm_test.design.recipe import Recipe
from fastlmm_test.errors import ConvergenceWarning, FitWarning, InputError, listing
from fastlmm_test.fitting import gaussian
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.structure import Structure
from fastlmm_test.fitting.working import Design, WorkingModel
from fastlmm_test.inference.wood import obstacle


@dataclass(frozen=True)
class Problem:
    """A model and its data, analysed. Only the response changes in a refit."""

    design: Design
    response: Floats
    offset: Floats
    rows: Rows
    response_name: str
    fixed_names: tuple[str, ...]  # with the aliased ones
    recipe: Recipe | None  # None if the model came as matrices
    method: str
    max_iterations: int

    @classmethod
    def of(cls, arrays: Arrays, recipe: Recipe | None, method: str, limit: int) -> "Problem":
        design = Design.of(Structure(arrays), arrays.weights)
        names = arrays.response_name, arrays.fixed_names
        return cls(
            design, arrays.response, arrays.offset, arrays.rows, *names, recipe, method, limit
        )

    @property
    def labels(self) -> list[TermLabel]:
        return [term.label for term in self.design.structure.terms]

    @property
    def coefficient_names(self) -> list[str]:
        return [self.fixed_names[j] for j in self.design.structure.kept]

    @property
    def aliased(self) -> tuple[str, ...]:
        return tuple(np.delete(np.array(self.fixed_names, object), self.design.structure.kept))

    def with_response(self, response: Floats) -> "Problem":
        return replace(self, response=response)

    def estimate(self) -> Estimate:
        return gaussian.estimate(self._working_model(), self.method, self.max_iterations)

    def hold(self, covariances: list[Floats], sigma: float) -> Estimate:
        inverses = [np.linalg.inv(term.basis) for term in self.design.structure.terms]
        relative = [b @ c @ b.T / sigma**2 for b, c in zip(inverses, covariances, strict=True)]
        return gaussian.hold(self._working_model(), self.method, relative, sigma**2)

    def _working_model(self) -> WorkingModel:
        name, weights = self.response_name, self.design.weights
        response = self.response - self.offset
        if response.min() == response.max():
            raise InputError(f"The response {name!r} is constant, so there is nothing to explain.")
        model = WorkingModel.of(self.design, response)
        if model.yy <= 1e-27 * (weights @ response**2):
            raise InputError(
                f"The fixed effects explain the response {name!r} exactly. "
                "Check that it is not among them."
            )
        return model


def cautions(problem: Problem, estimate: Estimate) -> list[FitWarning]:
    """What a user must know about a fit."""
    found: list[FitWarning] = []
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
    if estimate.failure:
        found.append(ConvergenceWarning(f"The fit did not converge: {estimate.failure}."))
    return found


def warn(problem: Problem, estimate: Estimate) -> None:
    """Issue the cautions from the line that called a public function."""
    for caution in cautions(problem, estimate):
        warnings.warn(caution, stacklevel=3)
