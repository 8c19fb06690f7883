"""The compiled engine: arrays in, numbers out. It implements `regfrt.engine.Engine`.

No fast-math, no BLAS, no system `exp` or `log`, and a fixed order of summation: one seed gives
the same bits on any processor and any number of threads.
"""

from regfrt.support.package import on_first_use

# Imported on first use, so that naming the engine does not bring in Numba.
__getattr__ = on_first_use(
    __name__,
    {
        "fit": "routines",
        "draws": "routines",
        "refits": "routines",
        "p_values": "ranking",
        "choose_smallest": "assigning",
    },
)
