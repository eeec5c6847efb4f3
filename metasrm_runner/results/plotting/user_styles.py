"""Checking the `styles` that a user gives, and passing them on to matplotlib."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.results.analysis.selection import Style

_STYLE_KEYS = ("label", "color", "linestyle", "marker")


def check_styles(styles: object) -> None:
    """Raise a ConfigError for a style that has an unknown key, or that matplotlib cannot draw."""
    if not isinstance(styles, dict):
        raise ConfigError(
            f"styles must map names to styles, as in {{bmeta: {{color: red}}}}, got {styles!r}"
        )
    for name, style in styles.items():
        if not isinstance(style, dict):
            raise ConfigError(
                f"styles.{name} must be a mapping such as {{label: Ours, color: red}}, "
                f"got {style!r}"
            )
        for key, value in style.items():
            if key not in _STYLE_KEYS:
                hint = suggest(str(key), _STYLE_KEYS)
                raise ConfigError(f"styles.{name}.{key} is not a key. {hint}")
            _check_value(f"styles.{name}.{key}", key, value)


def line_properties(style: Style) -> dict[str, Any]:
    """Return a style as keyword arguments for a matplotlib line."""
    properties = {key: _as_tuples(value) for key, value in style.items() if key != "label"}
    if "marker" in properties:
        properties["marker"] = _as_marker(properties["marker"])
    return properties


def _as_marker(marker: Any) -> Any:
    if marker in (None, ""):  # we would fill in an empty marker with a dot, against a swept key
        return "none"
    if isinstance(marker, str) and marker.startswith("$"):
        # Our figures keep all text literal, but a marker such as "$\\alpha$" is meant as math.
        with rc_context({"text.parse_math": True}):
            return MarkerStyle(marker)
    return marker


def _check_value(place: str, key: str, value: object) -> None:
    if key == "label":
        if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
            raise ConfigError(f"{place} must be text, got {value!r}")
        return
    if value is None and key != "marker":
        hint = " In YAML, # starts a comment, so quote a value such as '#0072B2'."
        raise ConfigError(f"{place} has no value.{hint if key == 'color' else ''}")
    try:
        # Some values, such as a dash of negative length, are refused only when they are drawn.
        figure = Figure(figsize=(0.1, 0.1))
        figure.add_artist(Line2D([0, 1], [0, 1], **line_properties({key: value})))
        figure.savefig(io.BytesIO(), format="raw")
    except Exception as error:  # matplotlib raises errors of many types for a bad value
        reason = " ".join(str(error).split())
        raise ConfigError(f"{place}: matplotlib does not take {value!r}: {reason}") from None


def _as_tuples(value: object) -> object:
    """Return a value with its lists as tuples, which a dash pattern needs and YAML lacks."""
    if isinstance(value, list | tuple):
        return tuple(_as_tuples(item) for item in value)
    return value
