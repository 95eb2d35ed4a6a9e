import signal

from hypothesis import HealthCheck, settings

from precond.kernels import library

# A shell starts background jobs with SIGINT ignored, which the children of the Ctrl-C tests would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# A checkout rebuilds edited kernels here, and not within a test's time limit.
library.native()

# No deadline: tests share their cores.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
