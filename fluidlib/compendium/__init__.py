"""Running notebooks, the report, and sweeps."""

# Kernels and workers get one BLAS thread: more make small problems crawl on a busy machine.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
