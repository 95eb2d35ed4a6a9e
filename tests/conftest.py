import signal

from hypothesis import HealthCheck, settings

# A shell starts background jobs with SIGINT ignored, which the children of the Ctrl-C tests would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# No deadline: the first example may compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
