"""Every operator and built-in function, declared once. The checker, the manual and the editor all read this table."""

from collections.abc import Mapping
from typing import Literal

from attrs import field, frozen

Sort = Literal["number", "flag", "any", "same"]
"""What an argument may hold. Those marked `same` hold one kind, which is also what `same` gives."""
Shaping = Literal["cell", "edge", "aggregate", "running", "previous", "control", "regress", "solve"]
"""A dimension rule. It also fixes the level within which the built-in is local; see `LOCAL_WITHIN`."""

LOCAL_WITHIN: Mapping[Shaping, str] = {
    "cell": "each cell",
    "edge": "each cell",
    "aggregate": "each group that it keeps",
    "running": "every dimension but the one it runs over",
    "previous": "every dimension but the one it runs over",
    "control": "each group that all its targets share",
    "regress": "each group that it keeps",
    "solve": "each cell of its rule",
}


@frozen
class Builtin:
    """`clauses` and `options` may be given, and those in `needs` must be. With `more`, the last argument repeats."""

    name: str
    form: str
    doc: str
    takes: tuple[Sort, ...]
    gives: Sort
    shaping: Shaping = "cell"
    clauses: tuple[str, ...] = ()
    options: Mapping[str, Sort] = field(factory=dict)
    needs: tuple[str, ...] = ()
    more: bool = False

    @property
    def function(self) -> str | None:
        """The name by which it is called, or None for an operator."""
        return self.form.partition("(")[0] if self.form.endswith(")") else None


def _numbers(name: str, form: str, doc: str, count: int = 1, gives: Sort = "number", more: bool = False) -> Builtin:
    takes: tuple[Sort, ...] = ("number",)
    return Builtin(name, form, doc, takes * count, gives, more=more)


def _aggregate(name: str, form: str, doc: str, takes: Sort = "number", gives: Sort = "number") -> Builtin:
    return Builtin(name, form, doc, (takes,), gives, "aggregate", ("by", "to", "over", "where"))


_ALL = (
    Builtin("if", "if c then a else b", "`a` where `c` is true, `b` where false", ("flag", "same", "same"), "same"),
    Builtin("otherwise", "a otherwise b", "`a` where it is known, else `b`", ("same", "same"), "same"),
    Builtin("or", "a or b", "True where either is, even if the other is missing", ("flag", "flag"), "flag"),
    Builtin("and", "a and b", "False where either is, even if the other is missing", ("flag", "flag"), "flag"),
    Builtin("not", "not a", "The opposite flag", ("flag",), "flag"),
    Builtin("==", "a == b", "Exactly equal; also compares flags and labels", ("same", "same"), "flag"),
    Builtin("!=", "a != b", "Not exactly equal", ("same", "same"), "flag"),
    _numbers("<", "a < b", "Less than", 2, "flag"),
    _numbers("<=", "a <= b", "At most", 2, "flag"),
    _numbers(">", "a > b", "More than", 2, "flag"),
    _numbers(">=", "a >= b", "At least", 2, "flag"),
    _numbers("~=", "a ~= b", "They differ by at most 1e-6 + 1e-9 of the larger magnitude", 2, "flag"),
    _numbers("in", "x in a..b", "From `a` to `b`, both included", 3, "flag"),
    _numbers("within", "x within 10% of ref", "No further from `ref` than that share of it", 3, "flag"),
    _numbers("within range", "x within 66%..150% of ref", "Between those shares of `ref`, both included", 4, "flag"),
    _numbers("+", "a + b", "Sum", 2),
    _numbers("-", "a - b", "Difference", 2),
    _numbers("*", "a * b", "Product", 2),
    _numbers("/", "a / b", "Quotient; missing where `b` is 0", 2),
    _numbers("negative", "-a", "The opposite number"),
    _numbers("^", "a ^ b", "Power; missing where there is no real one", 2),
    _numbers("min", "min(a, b, ...)", "The least, cell by cell", 2, more=True),
    _numbers("max", "max(a, b, ...)", "The greatest, cell by cell", 2, more=True),
    _numbers("clamp", "clamp(x, lo, hi)", "`x` held between the bounds; missing where `lo` is above `hi`", 3),
    _numbers("abs", "abs(x)", "Magnitude"),
    _numbers("sqrt", "sqrt(x)", "Square root; missing below 0"),
    _numbers("exp", "exp(x)", "e to the power `x`"),
    _numbers("log", "log(x)", "Natural logarithm; missing at 0 and below"),
    _numbers("round", "round(x)", "The nearest whole number, halves away from zero, after rounding to six decimals"),
    _numbers("floor", "floor(x)", "The whole number at or below, after rounding to six decimals"),
    _numbers("ceil", "ceil(x)", "The whole number at or above, after rounding to six decimals"),
    Builtin("known", "known(x)", "True where `x` is not missing", ("any",), "flag"),
    Builtin("lower", "lower(bracket)", "The lower edge of a bracket", ("any",), "number", "edge"),
    Builtin("upper", "upper(bracket)", "Its upper edge, exclusive; missing when open", ("any",), "number", "edge"),
    _aggregate("sum", "sum(x by d where c)", "Total; 0 for no cells"),
    _aggregate("mean", "mean(x by d where c)", "Average; missing for no cells"),
    _aggregate(
        "median", "median(x by d where c)", "The middle cell, or the mean of the middle two; missing for no cells"
    ),
    _aggregate("min of", "min(x by d where c)", "The least cell; missing for no cells"),
    _aggregate("max of", "max(x by d where c)", "The greatest cell; missing for no cells"),
    _aggregate("count", "count(c by d)", "The number of true cells", "flag"),
    _aggregate("any", "any(c by d)", "Some cell is true; missing if one is; false for no cells", "flag", "flag"),
    _aggregate("all", "all(c by d)", "Every cell is true; missing if one is; true for no cells", "flag", "flag"),
    Builtin(
        "first",
        "first(x over d where c)",
        "The value at the earliest member where `c` holds; missing if there is none",
        *(("same",), "same", "aggregate", ("over", "where")),
        needs=("over",),
    ),
    Builtin(
        "cumsum", "cumsum(x over d)", "Running total", ("number",), "number", "running", ("over",), needs=("over",)
    ),
    Builtin(
        "previous",
        "previous(x over d, first = a)",
        "`x` one member earlier; at the first member `first`, or else missing",
        *(("same",), "same", "previous", ("over",)),
        options={"first": "same"},
        needs=("over",),
    ),
    Builtin(
        "rake",
        "rake(x to t1, t2, ...)",
        "`x` scaled so that it sums to each target",
        *(("number",), "number", "control", ("to",)),
        options={
            "fixed": "flag",
            "lower": "number",
            "upper": "number",
            "fallback": "number",
            "passes": "number",
            "tolerance": "number",
            "signed": "flag",
            "partial": "flag",
        },
        needs=("to",),
    ),
    Builtin(
        "round to",
        "round(x to t1, t2)",
        "Whole numbers that meet one or two targets exactly, with the least total change",
        *(("number",), "number", "control", ("to",)),
        needs=("to",),
    ),
    Builtin(
        "regress",
        "regress(y, x over d, weight = w)",
        "Least-squares coefficients, along the one dimension that `x` has and `y` lacks",
        *(("number", "number"), "number", "regress", ("by", "over", "where")),
        options={"weight": "number", "partial": "flag"},
    ),
    Builtin(
        "solve",
        "solve(f to target, lower = a, upper = b)",
        "The value of the rule's own name at which `f` meets `target`; missing if there is none between the bounds",
        *(("number",), "number", "solve", ("to",)),
        options={"lower": "number", "upper": "number"},
        needs=("to", "lower", "upper"),
    ),
)

BUILTINS: Mapping[str, Builtin] = {builtin.name: builtin for builtin in _ALL}
FUNCTIONS = tuple(dict.fromkeys(builtin.function for builtin in _ALL if builtin.function))


def called(function: str, arguments: int, has_target: bool) -> Builtin | None:
    """Return the built-in that a call means. `min`, `max` and `round` each have two."""
    if function in ("min", "max") and arguments == 1:
        return BUILTINS[f"{function} of"]
    if function == "round" and has_target:
        return BUILTINS["round to"]
    return BUILTINS[function] if function in FUNCTIONS else None
