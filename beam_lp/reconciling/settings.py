"""What the user asks of a comparison, checked before any table is seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from beam_lp.core.errors import ParameterError, show
from beam_lp.core.parameters import flag, number

Names = str | Sequence[str]
Tolerance = float | Mapping[str | None, float] | None


@dataclass(frozen=True)
class Settings:
    """Names are as the user wrote them. The tolerance under None is for every numeric column."""

    primary_key: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    by_value: bool = False
    tolerances: Mapping[str | None, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        primary_key: Names | None,
        ignore: Names | None,
        rename: Mapping[str, str] | None,
        by_value: bool,
        tolerance: Tolerance,
    ) -> "Settings":
        key = () if primary_key is None else key_names(primary_key)
        ignored = () if ignore is None else _names("ignore", ignore)
        return cls(key, ignored, _renames(rename), flag("by_value", by_value), _steps(tolerance))


def key_names(primary_key: object) -> tuple[str, ...]:
    names = _names("primary_key", primary_key)
    if not names or len(set(names)) < len(names):
        why = f"primary_key must name one column or more, each once, not {show(primary_key)}"
        raise ParameterError(why, "primary_key")
    return names


def _names(option: str, given: object) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        return tuple(names)
    why = f"{option} must be a column's name or a list of names, not {show(given)}"
    raise ParameterError(why, option)


def _renames(given: object) -> dict[str, str]:
    pairs = {} if given is None else given
    if isinstance(pairs, Mapping) and all(isinstance(n, str) for n in [*pairs, *pairs.values()]):
        return dict(pairs)
    raise ParameterError(f"rename must map names to names, not {show(given)}", "rename")


def _steps(given: Tolerance) -> dict[str | None, float]:
    steps = {} if given is None else given if isinstance(given, Mapping) else {None: given}
    if not all(name is None or isinstance(name, str) for name in steps):
        why = f"tolerance must be a number, or numbers by column, not {show(given)}"
        raise ParameterError(why, "tolerance")
    return {name: number("tolerance", step, 0, 1e200) for name, step in steps.items()}
