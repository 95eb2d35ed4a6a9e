from tests.offline import empty_mirror, mirror, no_internet, no_matrix_folder  # noqa: F401
