"""Array types, limits, validation, safe reading and writing, and the style of pictures."""

from etc_gym._base import entries, files, limits, validation
from etc_gym._base.types import Array, Floats, Ints, Keywords, MatrixLike

# ``plotting`` loads Matplotlib, so it is imported only by those who ask for it.
__all__ = ["Array", "Floats", "Ints", "Keywords", "MatrixLike", "entries", "files", "limits", "plotting", "validation"]
