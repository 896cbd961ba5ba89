"""Formulas: formulaic expands the operators and chooses the contrasts, but never evaluates users' text."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize

from analysis.base.errors import InputError
from analysis.base.limits import MAX_COEFFICIENTS, MAX_FORMULA_LENGTH
from analysis.data.files.cells import tidy
from analysis.data.files.table import Table
from analysis.model.formula.expression import Factor, parse_factor

Term = tuple[Factor, ...]
_MOST_FACTORS_A_TERM = 6
_STRING_OR_NAME = r"""'[^']*'|"[^"]*"|`(?P<quoted>[^`]*)`|(?P<bare>\w+)"""


def _most_terms(node: Any) -> float:
    """An upper bound from the syntax tree, since a short formula can expand into billions of terms."""
    # A loop, since a sum nests as deep as it is long.
    summands = []
    while hasattr(node, "operator") and node.operator.symbol in ("+", "-", "~"):
        node, *others = node.args
        summands += others
    if summands:
        return sum(map(_most_terms, [node, *summands]))
    if not hasattr(node, "operator") or not node.args:
        return 1
    symbol, sizes = node.operator.symbol, [_most_terms(argument) for argument in node.args]
    if symbol in ("**", "^"):
        if sizes[0] == 1:
            raise InputError("In a formula, ** and ^ make interactions. Write a power as I(age**2).")
        power = str(node.args[1])
        return min(sizes[0], 1e9) ** int(power) if power in ("1", "2", "3", "4") else math.inf
    return sum(sizes) + math.prod(sizes)


def _shielded(formula: str) -> str:
    """Odd names inside functions in hexadecimal: formulaic garbles backticks there, and Python respells µg."""

    def shield(match: re.Match[str]) -> str:
        if match["quoted"] is None and unicodedata.is_normalized("NFKC", match["bare"] or ""):
            return match[0]
        return f"_hex_{match[0].strip('`').encode().hex()}_"

    for call in [token.token for token in tokenize(formula) if token.kind is token.Kind.PYTHON]:
        formula = formula.replace(call, re.sub(_STRING_OR_NAME, shield, call).replace("as.factor(", "factor("))
    return formula


def _factor(parsed: Any) -> Factor:
    text = re.sub("_hex_((?:[0-9a-f]{2})*)_", lambda match: f"`{bytes.fromhex(match[1]).decode()}`", parsed.expr)
    if parsed.eval_method.value == "lookup":
        return Factor(tidy(text.strip("`")), tidy(text.strip("`")))
    factor = parse_factor(text)
    if not factor.columns:
        raise InputError(f"The formula's term {text!r} names no column. Remove it.")
    return factor


def parse_formula(formula: str) -> tuple[Term, ...]:
    """The terms, main effects first. The baseline takes the place of the intercept."""
    return _parse(_checked(formula))[0]


def varying_factors(formula: str) -> tuple[Factor, ...]:
    """What stands in varying(). `parse_formula` has their average effects."""
    return _parse(_checked(formula))[1]


def _checked(formula: str) -> str:
    if not isinstance(formula, str) or len(formula) > MAX_FORMULA_LENGTH:
        raise InputError(f"formula must be text such as 'age + sex', of at most {MAX_FORMULA_LENGTH:,} signs.")
    return formula.strip().removeprefix("~") or "1"


def _varying(term: Any) -> Factor | None:
    """The x of a term varying(x)."""
    found = [re.fullmatch(r"varying\((.*)\)", f.expr, re.S) for f in term.factors if f.eval_method.value != "lookup"]
    if not (match := next(filter(None, found), None)):
        return None
    inner = parse_formula(match[1])
    if len(term.factors) > 1 or list(map(len, inner)) != [1] or inner[0][0].basis not in (None, "C"):
        raise InputError(
            f"The formula cannot use {str(term)!r}. Give varying() one number or category, outside any interaction: "
            "s(age) + varying(age) + varying(sex)."
        )
    return inner[0][0]


@lru_cache
def _parse(formula: str) -> tuple[tuple[Term, ...], tuple[Factor, ...]]:
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    try:
        if _most_terms(parser.get_ast(_shielded(formula))) > 10 * MAX_COEFFICIENTS:
            raise InputError("The formula expands into too many terms. List the interactions that you need.")
        parsed: Any = formulaic.Formula(_shielded(formula), _parser=parser)
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError) as error:
        raise InputError(
            f"The formula {formula[:200]!r} cannot be read: {str(error).splitlines()[0].rstrip('.')}. Give "
            "covariates only, such as 'age + sex', with backticks round names that have spaces or signs."
        ) from None
    marked = {term: _varying(term) for term in parsed if str(term) != "1"}
    terms = tuple(tuple(map(_factor, term.factors)) for term, factor in marked.items() if not factor)
    varying = tuple(filter(None, marked.values()))
    mains = [term for term in terms if len(term) == 1]
    averages = [(factor,) for factor in varying if all(factor.tree != main.tree for (main,) in mains)]
    terms = (*mains, *averages, *(term for term in terms if len(term) > 1))
    for term in terms:
        if len(term) > _MOST_FACTORS_A_TERM:
            raise InputError(f"An interaction may have {_MOST_FACTORS_A_TERM} factors at most. Simplify it.")
        if len(term) > 1 and any(factor.basis == "s" for factor in term):
            raise InputError("s() cannot be part of an interaction. Use cr() or bs() there.")
    return terms, varying


@lru_cache
def contrasts(terms: tuple[Term, ...], categorical: frozenset[str]) -> list[list[list[tuple[str, bool]]]]:
    """For each term, its products of factors: (factor's text, whether the reference level is left out)."""
    texts = list(dict.fromkeys(factor.text for term in terms for factor in term))
    stand_ins = pd.DataFrame(
        {f"f{i}": pd.Categorical(["a", "b"]) if text in categorical else [1, 2] for i, text in enumerate(texts)}
    )
    neutral = [":".join(f"f{texts.index(factor.text)}" for factor in term) for term in terms]
    structure: Any = formulaic.Formula(["1", *neutral]).get_model_matrix(stand_ins).model_spec.structure
    return [
        [[(texts[int(f.factor.expr[1:])], f.reduced) for f in scoped.factors] for scoped in term.scoped_terms]
        for term in structure[1:]
    ]


def formula_columns(formula: str) -> list[str]:
    terms = parse_formula(formula)
    return list(dict.fromkeys(name for term in terms for factor in term for name in factor.columns))


def complete_rows(formula: str, table: Table) -> np.ndarray:
    """Which patients have every covariate of the formula."""
    used = [table.frame.columns.get_loc(table.check(name, as_codes=True)) for name in formula_columns(formula)]
    return ~table.frame.isna().to_numpy()[:, used].any(axis=1)
