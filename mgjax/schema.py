"""The base of every table in a study file, and how its faults are put into words."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from mgjax.errors import Problem, suggest


def _as_whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_as_whole)]
LARGEST = 1e15  # a product of two such numbers still fits in float32
Signed = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(ge=1e-6, le=LARGEST)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(ge=1e-6, le=1)]
Rate = Annotated[float, Field(ge=-0.2, lt=1, description="For 6% a year, write 0.06.")]
Seed = Annotated[Whole, Field(ge=0, lt=2**32)]

# Picks a union's member by the form of the value, so that only that member's faults are listed.
TABLE_OR_NUMBER = Discriminator(
    lambda value: "<table>" if isinstance(value, Mapping | BaseModel) else "<number>"
)
NAME_OR_NUMBER = Discriminator(lambda value: "<name>" if isinstance(value, str) else "<number>")
LIST_OR_ONE = Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>")
Monthly = Annotated[
    Annotated[Amount, Tag("<one>")]
    | Annotated[list[Amount], Field(min_length=12, max_length=12), Tag("<list>")],
    LIST_OR_ONE,
]
Window = Annotated[list[Annotated[Whole, Field(ge=0, le=24)]], Field(min_length=2, max_length=2)]
Windows = Annotated[
    list[Window], Field(min_length=1, description="For two peaks, write [[6, 10], [17, 21]].")
]

_BOUNDS = {
    "greater_than_equal": ("is below {ge:g}", "Use {ge:g} or more."),
    "less_than": ("is not below {lt:g}", "Use a number below {lt:g}."),
    "less_than_equal": ("is above {le:g}", "Use {le:g} or less."),
    "too_short": ("has {actual_length} values", "Give at least {min_length}."),
    "too_long": ("has {actual_length} values", "Give at most {max_length}."),
    "finite_number": ("is not a finite number", "Use an ordinary number."),
}
_FORMS = {
    "float": "a number, with no quotes, unit or separators",
    "int": "a whole number",
    "bool": "true or false, with no quotes",
    "string": "text in quotes",
    "list": "a list in [ ]",
    "date": "a date, such as 2023-07-01",
    "dict": "a table of keys",
    "model": "a table of keys",
}


def Key(
    default: Any, label: str = "", unit: str = "", *, omit: Any = None, hint: str = "", **field: Any
) -> Any:
    """Declare a key with its label and unit, as in `drag: float = Key(0.03, "hourly loss", "%")`.

    Args:
        default: Its value if the study gives none, or `...` if it is required.
        label: What a report calls it. By default that is its own name, in words.
        unit: "%" shows a fraction as a percentage. "$" is the study's currency, "{size}" the unit
            of the component's size, and "{each}" what its costs are for, as in "${each} a year".
        omit: A value at which it has no effect, so that a report leaves it out.
        hint: A sentence that is added to any error about it.
        **field: Further arguments of `pydantic.Field`, such as the limits `ge` and `le`.

    Returns:
        The field, to assign to the key in the body of its class.
    """
    if label or unit or omit is not None:
        field |= {"title": label or None, "json_schema_extra": {"unit": unit, "omit": omit}}
    field |= {"description": hint} if hint else {}
    return Field(default, **field)


def quote_value(value: Any) -> str:
    """Write a value as it would look in a study file, cut short if it is long."""
    text = (
        repr(value)
        if isinstance(value, float)
        else json.dumps(value, default=str, ensure_ascii=False)
    )
    return text if len(text) <= 50 else text[:47] + "..."


class Table(BaseModel):
    """A strict, frozen table of keys. A fault becomes a "problem" error, which has a mend."""

    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True
    )

    def conflicts(self) -> Iterator[Problem]:
        """Faults among keys that are each valid alone. A problem's place is one of the keys."""
        return iter(())

    def changed(self, *keys: str) -> list[str]:
        """List which of `keys` differ from their defaults."""
        return [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]

    @model_validator(mode="wrap")
    @classmethod
    def _explain(
        cls, value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Self:
        try:
            table = handler(value)
        except ValidationError as error:
            faults = [(fault["loc"], *cls._describe(fault, value)) for fault in error.errors()]
        else:
            faults = [((key,), message, mend) for key, message, mend in table.conflicts()]
            if not faults or info.context == "partial":
                return table
        details = [
            InitErrorDetails(
                type=PydanticCustomError("problem", "{message}", {"message": text, "mend": mend}),
                loc=location,
                input=value,
            )
            for location, text, mend in faults
        ]
        raise ValidationError.from_exception_data(cls.__name__, details)

    @classmethod
    def _describe(cls, fault: ErrorDetails, table: Any) -> tuple[str, str]:
        kind, context, value = fault["type"], fault.get("ctx", {}), fault["input"]
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        key = str(fault["loc"][0]) if fault["loc"] else ""
        hint = f" {fields[key].description}" if key in fields and fields[key].description else ""
        if kind == "problem":
            return context["message"], context["mend"]
        if kind == "extra_forbidden":
            mend = suggest(key, fields)
            for name in table if isinstance(table, dict) else ():
                if mend == f'Did you mean "{name}"?':
                    mend = f'It is close to "{name}", which is already set. Keep only one of them.'
            return "unknown key", mend
        if kind == "missing":
            return "is missing", f"Add it.{hint}"
        if kind == "literal_error":
            choices = re.findall(r"'([^']*)'", context["expected"]) or [context["expected"]]
            mend = f"Use one of: {', '.join(choices)}.{hint}"
            return f"{quote_value(value)} is not one of its choices", mend
        if kind in _BOUNDS:
            message, mend = (part.format(**context) for part in _BOUNDS[kind])
            if kind == "less_than_equal" and context["le"] == 1 and value <= 100:
                mend += f" For {value:g}%, write {value / 100:g}."
            return f"{quote_value(value)} {message}", mend + hint
        form = _FORMS.get(kind.split("_")[0])
        if form:
            return f"{quote_value(value)} is of the wrong kind", f"Write {form}.{hint}"
        return f"{quote_value(value)} is not valid", f"{fault['msg']}.{hint}"


class Period(Table):
    """A value that holds in some hours of the day, days of the week and months."""

    value: Signed
    hours: Window | None = Key(
        None, "hours of the day", hint="For 5 p.m. until 9 p.m., write [17, 21]."
    )
    days: Literal["all", "weekdays", "weekends"] = Key("all", omit="all")
    months: list[Annotated[Whole, Field(ge=1, le=12)]] | None = Field(None, min_length=1)


T = TypeVar("T", bound=Table)


def validate(schema: type[T], value: Any, place: str, problems: list[Problem]) -> T | None:
    """Check `value` and add its faults to `problems`.

    If it has faults, this returns what can be made of its sound keys, so that the checks that
    come later can still report theirs.
    """
    try:
        return schema.model_validate(value)
    except ValidationError as error:
        faults = error.errors()
    for fault in faults:
        steps = [step for step in fault["loc"] if not str(step).startswith("<")]
        path = place + "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in steps)
        problems.append(Problem(path.lstrip("."), fault["ctx"]["message"], fault["ctx"]["mend"]))
    if not isinstance(value, Mapping):
        return None
    spoiled = {fault["loc"][0] for fault in faults}
    sound = {key: item for key, item in value.items() if key not in spoiled}
    try:
        partial = schema.model_validate(
            sound | dict.fromkeys(spoiled & {"size"}, 0), context="partial"
        )
    except ValidationError:
        return None
    # At the top level, a spoiled table would be taken for a missing one.
    for key, message, mend in partial.conflicts() if place else ():
        if key not in spoiled:
            problems.append(Problem(f"{place}.{key}", message, mend))
    return partial
