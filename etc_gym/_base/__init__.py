"""Array types, limits, validation, and safe reading and writing."""

from etc_gym._base import entries, files, limits, validation
from etc_gym._base.types import Array, Floats, Ints, Keywords, MatrixLike

__all__ = ["Array", "Floats", "Ints", "Keywords", "MatrixLike", "entries", "files", "limits", "validation"]
