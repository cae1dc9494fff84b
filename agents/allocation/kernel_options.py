"""What all compiled kernels share: options for Numba, and the functions of `offer.py`, which this makes callable.

Numba's cache notices a change only in a kernel's own file. So kernels never call those of another file, and after a
change here, in `offer.py` or in a `records.py` the cache must be cleared, which `make install` does.
"""

from typing import Any

from numba.extending import register_jitable

from . import offer

INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": True}
"""For a function that only kernels call. A wrapper that unpacks records from Python is slow to compile."""
IN_PLACE: dict[str, Any] = INNER | {"_nrt": False}
"""For one that also makes no array, returns none and calls no method of one. It then counts no references to the
arrays in its records, which would cost more than its work."""

for function in offer.SHARED:
    register_jitable(error_model="numpy", fastmath={"contract", "nnan", "nsz"}, forceinline=True, _nrt=False)(function)
