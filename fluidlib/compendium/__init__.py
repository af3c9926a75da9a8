"""Claims and their record, running notebooks, and the report."""

from fluidlib.numerics.threads import ONE_THREAD as ONE_THREAD
