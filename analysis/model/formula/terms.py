"""A formula's terms. formulaic expands the operators and chooses the contrasts, but never evaluates users' text."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, cast

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser import types as syntax
from formulaic.parser.algos.tokenize import tokenize

from analysis.base.errors import InputError
from analysis.base.limits import MAX_COEFFICIENTS, MAX_FORMULA_LENGTH
from analysis.data.files.cells import tidy
from analysis.data.files.table import Table
from analysis.model.formula.bases.knots import BOUNDARY
from analysis.model.formula.expression import PYTHON_BOUNDARY, Factor, parse_factor

Term = tuple[Factor, ...]
# Factors that are multiplied: each one's text, and whether its reference level is left out.
Product = list[tuple[str, bool]]

_MOST_FACTORS_A_TERM = 6
_STRING_OR_NAME = r"""'[^']*'|"[^"]*"|`(?P<quoted>[^`]*)`|(?P<bare>\w+)"""
_HIDDEN_NAME = "_hex_((?:[0-9a-f]{2})*)_"
# As in splines::ns(age, 3).
_PACKAGE_PREFIX = r"\b(?:splines|rms)::(?=(?:ns|bs|rcs)\()"


class _Parsed(NamedTuple):
    terms: tuple[Term, ...]
    varying: tuple[Factor, ...]
    factors: tuple[Factor, ...]
    columns: tuple[str, ...]


def parse_formula(formula: str) -> tuple[Term, ...]:
    """The terms, main effects first. The baseline takes the place of the intercept."""
    return _parse(_checked(formula)).terms


def varying_factors(formula: str) -> tuple[Factor, ...]:
    """What stands in varying(). `parse_formula` has their average effects."""
    return _parse(_checked(formula)).varying


def formula_factors(formula: str) -> tuple[Factor, ...]:
    """Every factor of the formula, once."""
    return _parse(_checked(formula)).factors


def formula_columns(formula: str) -> list[str]:
    """The names of the columns that the formula uses."""
    return list(_parse(_checked(formula)).columns)


def complete_rows(formula: str, table: Table) -> np.ndarray:
    """Which patients have every covariate of the formula."""
    names = [table.check(name, as_codes=True) for name in formula_columns(formula)]
    positions = [table.frame.columns.get_loc(name) for name in names]
    is_missing = table.frame.isna().to_numpy()[:, positions]
    return ~is_missing.any(axis=1)


@lru_cache
def contrasts(terms: tuple[Term, ...], categorical: frozenset[str]) -> list[list[Product]]:
    """For each term, the products of factors that give it full rank beside the terms before it.

    formulaic decides that on two made-up patients, with a neutral name for each factor.
    """
    neutral_names: dict[str, str] = {}
    neutral_terms = []
    for term in terms:
        names = [neutral_names.setdefault(factor.text, f"f{len(neutral_names)}") for factor in term]
        neutral_terms.append(":".join(names))
    texts = {name: text for text, name in neutral_names.items()}

    made_up = {name: pd.Categorical(["a", "b"]) if text in categorical else [1, 2] for name, text in texts.items()}
    matrix = formulaic.Formula(["1", *neutral_terms]).get_model_matrix(pd.DataFrame(made_up))
    structure = cast(formulaic.ModelSpec, matrix.model_spec).structure or []

    products_by_term = []
    for encoded in structure[1:]:  # The first is the intercept.
        products = []
        for scoped in encoded.scoped_terms:
            products.append([(texts[each.factor.expr], each.reduced) for each in scoped.factors])
        products_by_term.append(products)
    return products_by_term


def _checked(formula: str) -> str:
    if not isinstance(formula, str) or len(formula) > MAX_FORMULA_LENGTH:
        raise InputError(f"formula must be text such as 'age + sex', of at most {MAX_FORMULA_LENGTH:,} signs.")
    return formula.strip().removeprefix("~") or "1"


@lru_cache
def _parse(formula: str) -> _Parsed:
    written: list[Term] = []
    varying: list[Factor] = []
    for expanded in _expand(formula):
        inner = _inside_varying(expanded)
        if inner:
            varying.append(inner)
        else:
            written.append(tuple(map(_factor, expanded.factors)))

    main_effects = [term for term in written if len(term) == 1]
    interactions = [term for term in written if len(term) > 1]
    for term in interactions:
        if len(term) > _MOST_FACTORS_A_TERM:
            raise InputError(f"An interaction may have {_MOST_FACTORS_A_TERM} factors at most. Simplify it.")
        if any(factor.basis == "s" for factor in term):
            raise InputError("s() cannot be part of an interaction. Use ns(), rcs() or bs() there.")

    # varying(x) brings the average effect of x with it, unless the formula has one already.
    with_effect = {factor.tree for (factor,) in main_effects}
    average_effects = [(factor,) for factor in varying if factor.tree not in with_effect]
    terms = (*main_effects, *average_effects, *interactions)

    factors = {factor.text: factor for term in (*terms, varying) for factor in term}
    columns = dict.fromkeys(name for factor in factors.values() for name in factor.columns)
    return _Parsed(terms, tuple(varying), tuple(factors.values()), tuple(columns))


def _expand(formula: str) -> list[syntax.Term]:
    """formulaic's terms, without the intercept."""
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    try:
        readable = _readable(formula)
        if _most_terms(parser.get_ast(readable)) > 10 * MAX_COEFFICIENTS:
            raise InputError("The formula expands into too many terms. List the interactions that you need.")
        expanded = cast(formulaic.SimpleFormula, formulaic.Formula(readable, _parser=parser))
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"The formula {formula[:200]!r} cannot be read: {cause}. Give covariates only, such as 'age + sex', "
            "with backticks round names that have spaces or signs."
        ) from None
    return [term for term in expanded if str(term) != "1"]


def _most_terms(node: object) -> float:
    """An upper bound from the syntax tree, since a short formula can expand into billions of terms."""
    # A loop, since a sum nests as deep as it is long.
    summands = []
    while isinstance(node, syntax.ASTNode) and node.operator.symbol in ("+", "-", "~"):
        node, *others = node.args
        summands += others
    if summands:
        return sum(map(_most_terms, [node, *summands]))
    if not isinstance(node, syntax.ASTNode) or not node.args:
        return 1

    operands = list(node.args)
    sizes = [_most_terms(operand) for operand in operands]
    if node.operator.symbol not in ("**", "^"):
        return sum(sizes) + math.prod(sizes)
    if sizes[0] == 1:
        raise InputError("In a formula, ** and ^ make interactions. Write a power as I(age**2).")
    power = str(operands[1])
    if power not in ("1", "2", "3", "4"):
        return math.inf
    return min(sizes[0], 1e9) ** int(power)


def _readable(formula: str) -> str:
    """The formula with its calls of functions respelt, so that formulaic and Python leave them as they are."""
    formula = re.sub(_PACKAGE_PREFIX, "", formula)
    calls = [token.token for token in tokenize(formula) if token.kind is token.Kind.PYTHON]
    for call in calls:
        respelt = re.sub(_STRING_OR_NAME, _hide_odd_name, call).replace("as.factor(", "factor(")
        respelt = re.sub(rf"{re.escape(BOUNDARY)}\s*=(?!=)", f"{PYTHON_BOUNDARY}=", respelt)
        formula = formula.replace(call, respelt)
    return formula


def _hide_odd_name(match: re.Match[str]) -> str:
    """An odd name in hexadecimal: formulaic garbles backticks inside a function, and Python respells µg."""
    is_odd = match["quoted"] is not None or not unicodedata.is_normalized("NFKC", match["bare"] or "")
    if not is_odd:
        return match[0]
    return f"_hex_{match[0].strip('`').encode().hex()}_"


def _reveal_name(match: re.Match[str]) -> str:
    return f"`{bytes.fromhex(match[1]).decode()}`"


def _is_column(parsed: syntax.Factor) -> bool:
    return parsed.eval_method is syntax.Factor.EvalMethod.LOOKUP


def _factor(parsed: syntax.Factor) -> Factor:
    text = re.sub(_HIDDEN_NAME, _reveal_name, parsed.expr)
    text = text.replace(f", {PYTHON_BOUNDARY}=", f", {BOUNDARY}=")
    if _is_column(parsed):
        name = tidy(text.strip("`"))
        return Factor(name, name)
    factor = parse_factor(text)
    if not factor.columns:
        raise InputError(f"The formula's term {text!r} names no column. Remove it.")
    return factor


def _inside_varying(term: syntax.Term) -> Factor | None:
    """The x of a term varying(x), and None for any other term."""
    calls = [factor.expr for factor in term.factors if not _is_column(factor)]
    marked = [call for call in calls if call.startswith("varying(") and call.endswith(")")]
    if not marked:
        return None
    inner = parse_formula(marked[0].removeprefix("varying(").removesuffix(")"))
    is_one_factor = len(inner) == 1 and len(inner[0]) == 1
    if len(term.factors) > 1 or not is_one_factor or inner[0][0].basis not in (None, "C"):
        raise InputError(
            f"The formula cannot use {str(term)!r}. Give varying() one number or category, outside any interaction: "
            "s(age) + varying(age) + varying(sex)."
        )
    return inner[0][0]
