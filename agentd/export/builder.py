"""From a model to its formula: the checks on each input, the derived terms, the sum, the link."""

import math
import sys

from agentd.config.expression import Call, Expression, Lag, Name, Number, TimePart, parse_expression
from agentd.config.names import fold
from agentd.data.cells import Notation, parse_number
from agentd.data.schema import indicator_names
from agentd.errors import InputError
from agentd.export.formula import Formula, Input, Let, Operation, Require, Value, Variable
from agentd.export.identifiers import Identifiers
from agentd.model import Model
from agentd.registry import fits_counts
from agentd.text import printable

_LARGEST_EXPONENT = math.log(sys.float_info.max)
_TERMS_IN_A_SUM = 50  # parsers limit the depth of an expression
_MOST_STEPS = 100_000
_TESTS = ("<", "<=", ">", ">=", "==", "!=")
_TIME_PARTS = {"hour": "the hour, 0 to 23,", "weekday": "the weekday, 0 for Monday to 6,"}


def formula_of(model: Model, *, as_label: bool = False) -> Formula:
    if as_label and model.labels is None:
        raise InputError(f"only logistic loss has labels, and this is {model.loss}; drop --label")
    builder = _Builder(model)
    u = builder.linear_predictor()
    answer, gives = u, f"the prediction of {model.target or 'the target'!r}"
    if model.labels and as_label:
        answer = _apply("if", _apply(">", u, 0.0), model.labels[1], model.labels[0])
    elif model.labels:
        exponent = builder.let("exponent", _apply("min", _apply("neg", u), 700.0))
        answer = _apply("/", 1.0, _apply("+", 1.0, _apply("exp", exponent)))
        gives = f"the probability of {model.labels[1]!r}, as against {model.labels[0]!r}"
    elif fits_counts(model.loss):
        answer = builder.call("exp", u)
    inputs = list(builder.inputs.values())
    result = model.result
    comments = [
        "Written by agentd export.",
        f"Gives {gives}.",
        f"Model {result.name!r}, version {result.version}, {result.status}.",
        *([f"Each input is a mean over {model.stages.every!r}."] if model.stages.every else []),
        "Inputs:",
        *map(_described, inputs),
    ]
    steps = [*builder.input_checks(), *builder.steps]
    return Formula([*map(printable, comments)], inputs, steps, answer, as_label)


def _described(each: Input) -> str:
    is_plain = each.meaning == repr(each.identifier)
    return f"  {each.identifier}" + ("" if is_plain else f": {each.meaning}")


def _apply(function: str, *operands: Value) -> Operation:
    return Operation(function, operands)


class _Builder:
    def __init__(self, model: Model) -> None:
        self._model, self._entries = model, model.stages.derive
        self._identifiers = Identifiers()
        self._derived: dict[tuple[int, int], Value] = {}
        self._sources: dict[str, str] = {}  # by identifier: the column that is read, folded
        self.inputs: dict[tuple[str, str, int], Input] = {}
        self.steps: list[Let | Require] = []
        for name in model.columns:
            self._input(name, 0).is_used = False

    def linear_predictor(self) -> Value:
        terms = [self._model.intercept, *map(self._term, self._model.terms)]
        while len(terms) > _TERMS_IN_A_SUM:
            starts = range(0, len(terms), _TERMS_IN_A_SUM)
            sums = [_apply("sum", *terms[at : at + _TERMS_IN_A_SUM]) for at in starts]
            terms = [self.let(f"part_{number}", part) for number, part in enumerate(sums, 1)]
        return self.let("u", _apply("sum", *terms))

    def input_checks(self) -> list[Require]:
        """The clean stage: a marker, or a value that is not `valid`, is missing."""
        stages, tests = self._model.stages, []
        own_markers = {fold(name): words for name, words in stages.missing_by_column.items()}
        ranges = {fold(name): ends for name, ends in stages.valid.items()}
        for each in self.inputs.values():
            if each.is_text or not each.is_used:
                continue
            value = Variable(each.identifier)
            tests.append(_apply("finite", value))
            if (column := self._sources.get(each.identifier)) is None:
                continue
            markers = Notation(missing=[*stages.missing, *own_markers.get(column, ())])
            low, high = ranges.get(column, (None, None))
            limits = [*(("!=", m) for m in sorted(markers.missing_numbers)), (">=", low)]
            for sign, limit in [*limits, ("<=", high)]:
                if limit is not None and math.isfinite(limit):
                    tests.append(_apply(sign, value, float(limit)))
        return [*map(Require, tests)]

    def let(self, name: str, value: Value) -> Value:
        if isinstance(value, Variable):
            return value
        if len(self.steps) > _MOST_STEPS:
            raise InputError("the model is too large for a formula; apply it with `agentd predict`")
        self.steps.append(Let(identifier := self._identifiers.new(name), value))
        return Variable(identifier)

    def call(self, function: str, *operands: Value) -> Value:
        match function, operands:
            case "level", [operand]:
                return operand
            case "neg", [float(number)]:
                return -number
            case "and" | "or" | "not", _:
                return _apply("number", _apply(function, *(_apply("!=", x, 0.0) for x in operands)))
            case "/", [left, right] if not isinstance(right, float) or not right:
                return _apply("/", left, self._checked(right, "!=", 0.0))
            case "log" | "sqrt", [operand]:
                sign = ">" if function == "log" else ">="
                return _apply(function, self._checked(operand, sign, 0.0))
            case "exp", [operand]:
                return _apply("exp", self._checked(operand, "<=", _LARGEST_EXPONENT))
            case "sin" | "cos", [operand]:
                return _apply(function, self._finite("angle", operand))
            case "**", [base, exponent]:
                return self._power(self.let("base", base), exponent)
        operation = _apply(function, *operands)
        return _apply("number", operation) if function in _TESTS else operation

    def _power(self, base: Value, exponent: Value) -> Value:
        size = _apply("abs", base)
        if isinstance(exponent, float):
            if not exponent.is_integer():
                self._require(">=", base, 0.0)
            if exponent < 0 or exponent > 1:
                self._require(">" if exponent < 0 else "<", size, 1e308 ** (1 / exponent))
            return _apply("**", base, exponent)
        exponent = self._finite("exponent", exponent)
        is_whole = _apply("==", _apply("floor", exponent), exponent)
        self._require("or", _apply(">=", base, 0.0), is_whole)
        is_zero = _apply("==", base, 0.0)
        self._require("or", _apply("not", is_zero), _apply(">=", exponent, 0.0))
        growth = _apply("*", exponent, _apply("log", _apply("if", is_zero, 1.0, size)))
        self._require("<", growth, _LARGEST_EXPONENT)
        return _apply("**", base, exponent)

    def _require(self, function: str, *operands: Value) -> None:
        self.steps.append(Require(_apply(function, *operands)))

    def _checked(self, value: Value, sign: str, limit: float) -> Value:
        value = self.let("operand", value)
        self._require(sign, value, limit)
        return value

    def _finite(self, name: str, value: Value) -> Value:
        if not isinstance(value, Variable):
            self._require("finite", value := self.let(name, value))
        return value

    def _term(self, name: str) -> Value:
        model = self._model
        value = self._column(name, len(self._entries), 0)
        if (levels := model.levels.get(name)) is None:
            return _apply("*", float(model.coefficients[name]), value)
        numbers = [number for level in levels if (number := parse_number(level)) is not None]
        if len(numbers) == len(levels) and all(map(math.isfinite, numbers)):
            tests = [_apply("==", value, number) for number in numbers]
        else:
            tests = [_apply("is", value, level) for level in levels]
            for each in self.inputs.values():
                each.is_text |= Variable(each.identifier) == value
        weights = [0.0, *(model.coefficients[each] for each in indicator_names(name, levels))]
        flags = [_apply("number", test) for test in tests]
        self._require(">", _balanced_sum([*flags]), 0.0)
        parts = zip(weights, tests, strict=True)
        effect = _balanced_sum([_apply("if", test, float(weight), 0.0) for weight, test in parts])
        return self.let(f"{name}_effect", effect)

    def _column(self, name: str, before: int, back: int) -> Value:
        """As the first `before` entries of `derive` leave it, `back` rows ago."""
        known = (i for i in reversed(range(before)) if fold(self._entries[i][0]) == fold(name))
        if (index := next(known, None)) is None:
            return Variable(self._input(name, back).identifier)
        if (index, back) not in self._derived:
            value = self._value(parse_expression(self._entries[index][1]), index, back)
            self._derived[index, back] = self._finite(_lagged(name, back), value)
        return self._derived[index, back]

    def _value(self, tree: Expression, before: int, back: int) -> Value:
        match tree:
            case Number(number):
                return number
            case Name(name):
                return self._column(name, before, back)
            case Lag(name, rows):
                return self._column(name, before, back + rows)
            case TimePart(part, name):
                return Variable(self._input(name, back, part).identifier)
            case Call(function, arguments):
                return self.call(function, *(self._value(a, before, back) for a in arguments))

    def _input(self, name: str, back: int, part: str = "") -> Input:
        stages = self._model.stages
        if part and fold(name) in map(fold, stages.time):
            name = "time"
        if (key := (fold(name), part, back)) not in self.inputs:
            column, meaning = name, repr(name)
            if part:
                column = part if fold(name) == "time" else f"{name}_{part}"
                meaning = f"{_TIME_PARTS[part]} of {meaning} in {stages.timezone or 'UTC'!r}"
            if back:
                unit = "interval" if stages.every else "row"
                meaning += f", {back} {unit}{'s' * (back > 1)} earlier"
            identifier = self._identifiers.new(_lagged(column, back))
            self.inputs[key] = Input(identifier, identifier if part or back else name, meaning)
            if not part:
                self._sources[identifier] = fold(name)
        self.inputs[key].is_used = True
        return self.inputs[key]


def _lagged(name: str, back: int) -> str:
    return f"{name}_lag{back}" if back else name


def _balanced_sum(terms: list[Value]) -> Value:
    if len(terms) <= _TERMS_IN_A_SUM:
        return _apply("sum", *terms)
    half = len(terms) // 2
    return _apply("+", _balanced_sum(terms[:half]), _balanced_sum(terms[half:]))
