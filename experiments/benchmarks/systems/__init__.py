"""Positive definite systems as applications assemble them, each with its own right-hand side.

Every generator takes its sizes and a seed, so that a result can be checked on variants that nothing was tuned on.
The libraries that some of them need are in the extra `applications`, and are imported on use.
"""
