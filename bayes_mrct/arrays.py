"""Names for the array types that the numerical code passes around."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
