"""Find the random terms that a user's words refer to."""

import re
from collections.abc import Sequence

from fastlmm_test.design.arrays import TermLabel
from fastlmm_test.design.expression import formula_terms
from fastlmm_test.design.formula import RandomTerm, parse_random
from fastlmm_test.errors import InputError, listing, suggestion


def find_term(labels: Sequence[TermLabel], text: str) -> int:
    """The one term that has this grouping factor, or is written like this."""
    found = find_terms(labels, text)
    if len(found) > 1:
        names = listing(labels[k].name for k in found)
        raise InputError(f"{text!r} stands for {len(found)} terms. Name one of them: {names}.")
    return found[0]


def find_terms(labels: Sequence[TermLabel], text: str) -> list[int]:
    if not labels:
        raise InputError("The model has no random term. Add one to the formula, such as (1 | g).")
    if not isinstance(text, str):
        raise InputError(f"Name a term by a string, such as {labels[0].name!r}, not {text!r}.")
    text = re.sub(r"^(s\(.*?)(, ?(k|bs) ?=[^,()]*)+\)$", r"\1)", text.strip())
    found = [k for k, label in enumerate(labels) if _compact(label.name) == _compact(text)]
    if not found and "|" in text:
        found = [k for term in parse_random(text.strip()) for k in _matches(labels, term)]
    elif not found:
        found = [k for k, label in enumerate(labels) if _columns(label.group) == _columns(text)]
    if found:
        return found
    for label in labels:
        if text in label.effects and len(label.effects) > 1:
            raise _part_of_a_term(text, label)
    known = dict.fromkeys(label.name if "|" in text else label.group for label in labels)
    raise InputError(f"The model has no random term {text!r}. {suggestion(text, known)}")


def _matches(labels: Sequence[TermLabel], term: RandomTerm) -> list[int]:
    """However it is spelt: (1 + x | a:b) is (x | b:a)."""
    wanted = _effects(term)
    same_group = {
        k: _written_effects(label)
        for k, label in enumerate(labels)
        if _columns(label.group) == frozenset(term.group)
    }
    for effects in [{effect} for effect in wanted] if term.independent else [wanted]:
        if effects not in same_group.values():
            for k, own in same_group.items():
                if effects < own:
                    raise _part_of_a_term(term.name, labels[k])
    return [
        k for k, own in same_group.items() if own == wanted or (term.independent and own < wanted)
    ]


def _written_effects(label: TermLabel) -> set[frozenset[str]]:
    try:
        return _effects(parse_random(label.name)[0])
    except InputError:  # a name that no formula has, such as a level of a factor after ||
        return {frozenset(label.effects)}


def _effects(term: RandomTerm) -> set[frozenset[str]]:
    return {frozenset(factors) for factors in formula_terms(term.effects)}


def _part_of_a_term(text: str, label: TermLabel) -> InputError:
    remedy = "pass its effects as blocks of their own, as || does in a formula"
    if "|" in label.name:
        remedy = f"refit with {' || '.join(label.name.rsplit(' | ', 1))}, which makes them separate"
    return InputError(
        f"{text} is only a part of {label.name}, whose effects are correlated, so Wood's test "
        "takes them as a whole: setting one variance to zero would also remove the correlations "
        f"that the test holds fixed. Test {label.name}, or {remedy}."
    )


def _columns(group: str) -> frozenset[str]:
    return frozenset(part.strip().strip("`") for part in group.split(":"))


def _compact(text: str) -> str:
    return "".join(text.split()).removeprefix("(").removesuffix(")")
