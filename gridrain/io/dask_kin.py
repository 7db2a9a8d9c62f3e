"""Lets the readers' subclasses of the Dask array pass for the array itself."""

import dask.array as da


class DaskKin(type):
    """A metaclass whose classes equal `dask.array.Array`.

    xarray refuses to compute arrays together unless the set of their types has one member.
    """

    def __eq__(cls, other: object) -> bool:
        return other is da.Array or isinstance(other, DaskKin)

    def __hash__(cls) -> int:
        return hash(da.Array)
