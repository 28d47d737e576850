"""Predicted means and random effects, and their standard errors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from fastlmm_test._types import Floats
from fastlmm_test.design.arrays import Block
from fastlmm_test.design.recipe import NewRows
from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.fitting.estimate import Estimate
from fastlmm_test.fitting.structure import side_by_side
from fastlmm_test.inference.prediction import error_variances
from fastlmm_test.model import tables
from fastlmm_test.model.options import confidence
from fastlmm_test.model.state import Problem


def predict(problem: Problem, estimate: Estimate, data: Any, random: bool, scale: str) -> Floats:
    family = _checked(problem, scale)
    eta = _predictor(problem, estimate, _encoded(problem, data, random), random)
    return family.mean(eta) if family else eta


def predict_with_errors(
    problem: Problem, estimate: Estimate, data: Any, random: bool, scale: str, level: float
) -> pd.DataFrame:
    """The limits are found on the link's scale, so that they stay within the mean's range."""
    family, z = _checked(problem, scale), special.ndtri(confidence(level))
    new = _encoded(problem, data, random)
    eta = _predictor(problem, estimate, new, random)
    errors = np.sqrt(_variances(estimate, new, random))
    mean = family.mean if family else np.asarray
    columns = {
        "estimate": mean(eta),
        "std_error": errors * family.mean_slope(eta) if family else errors,
        "lower": mean(eta - z * errors),
        "upper": mean(eta + z * errors),
    }
    return pd.DataFrame(columns, data.index.copy() if isinstance(data, pd.DataFrame) else None)


def effects_with_errors(
    problem: Problem, estimate: Estimate, terms: list[int], level: float
) -> pd.DataFrame:
    """A row for each effect and level."""
    z, frames = special.ndtri(confidence(level)), []
    for k, wide in zip(terms, tables.effects_by_term(problem, estimate, terms), strict=True):
        for effect, unit in zip(wide, np.eye(wide.shape[1]), strict=True):
            block = Block.grouped(np.arange(len(wide)), np.tile(unit, (len(wide), 1)), len(wide))
            rows, variances = _engine_rows(estimate, {k: block}, len(wide))
            variances += error_variances(estimate, None, rows) * estimate.covariances[k].any()
            values, errors = wide[effect].to_numpy(), np.sqrt(variances)
            columns = {"effect": effect, "estimate": values, "std_error": errors}
            limits = {"lower": values - z * errors, "upper": values + z * errors}
            frames.append(pd.DataFrame(columns | limits, wide.index))
    return pd.concat(frames)


def _checked(problem: Problem, scale: str) -> Any:
    """The family whose inverse link applies, if any."""
    check_choice("scale", scale, ("response", "link"))
    return problem.family if scale == "response" else None


def _encoded(problem: Problem, data: Any, random: bool) -> NewRows | None:
    if data is None:
        return None
    if problem.recipe is None:
        raise InputError(
            "A model that came as matrices cannot encode new data. "
            "Multiply your own matrices by fixed_effects and random_effects()."
        )
    return problem.recipe.encode(data, random=random)


def _predictor(problem: Problem, estimate: Estimate, new: NewRows | None, random: bool) -> Floats:
    if new is None:
        u = estimate.u if random else estimate.u * estimate.structure.smooth_columns
        return problem.offset + estimate.solution.predictor(estimate.coefficients, u)
    eta = new.offset + new.fixed[:, estimate.structure.kept] @ estimate.beta
    for k, block in new.blocks.items():
        eta += _seen(block).matrix(np.eye(block.width)) @ estimate.random_effects(k).ravel()
    return new.spread(eta)


def _variances(estimate: Estimate, new: NewRows | None, random: bool) -> Floats:
    structure = estimate.structure
    if new is None:
        z = structure.z if random else structure.z * structure.smooth_columns
        return error_variances(estimate, structure.x, z)
    rows, unexplained = _engine_rows(estimate, new.blocks, len(new.fixed))
    x = new.fixed[:, structure.kept] @ structure.fixed_basis
    return new.spread(error_variances(estimate, x, rows) + unexplained)


def _engine_rows(estimate: Estimate, blocks: dict[int, Block], n: int) -> tuple[Any, Floats]:
    """New rows of Z, and the variance of what the engine's effects leave out of each.

    That is a whole group which the fit has not seen, or part of a relative that has no rows.
    """
    parts, unexplained = [], np.zeros(n)
    for k, term in sorted(enumerate(estimate.structure.terms), key=lambda pair: pair[1].span.start):
        if (block := blocks.get(k)) is None:
            parts.append(sparse.csr_array((n, term.size)))
            continue
        rows, shares = _seen(block).matrix(term.basis), 1.0 * (block.levels < 0)
        if term.known and (mixing := term.known.mixing):
            loadings, rest = mixing.loadings
            shares = np.where(block.levels < 0, mixing.diagonal.mean(), rest[block.levels])
            kron = sparse.kron if sparse.issparse(loadings) else np.kron
            rows = rows @ kron(loadings, np.eye(term.width))
        parts.append(rows)
        if shares.any():
            effects = block.effects
            unexplained += shares * np.einsum("ij,ij->i", effects @ estimate.covariance(k), effects)
    return side_by_side(parts, n), unexplained


def _seen(block: Block) -> Block:
    """A level that the fit has not seen has no effect."""
    effects = block.effects * (block.levels >= 0)[:, None]
    return replace(block, levels=np.maximum(block.levels, 0), effects=effects)
