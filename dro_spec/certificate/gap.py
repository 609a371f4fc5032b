"""When two bounds count as closed."""

from dro_spec.core.tolerances import FINEST_GAP


def relative_gap(lower: float, upper: float) -> float:
    """Between two finite bounds."""
    return (upper - lower) / max(abs(lower), abs(upper)) if upper > lower else 0.0


def allowed_gap(gap: float, lower: float, upper: float, constant: float) -> float:
    """How far apart two finite bounds may be. They lack the constant, and must close with it and without."""
    sizes = (max(abs(lower + shift), abs(upper + shift)) for shift in (0.0, constant))
    return max(gap, FINEST_GAP) * min(sizes)
