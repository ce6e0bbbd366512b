"""How far a thing must stand out: in standard errors, the more the oftener it is looked for."""

LIKELY = 2.0
"""For a choice between two ways that are both sound."""

SURE = 3.0
"""For a question that is asked once, or whose wrong answer costs little."""

PLAIN = 4.0
"""For signal that is looked for everywhere, where a wrong find only gives some noise back."""

CERTAIN = 6.0
"""For a fault that is looked for in every voxel, line or frequency of a recording."""

ROUNDING = 1e-6
"""Less than this share of the values' range is float32's rounding error."""
