"""The harness for every race: single systems, sequences and MPI ranks, cold and warm.

To add a race, name its contenders in `contenders`, each with its rule for accepting an answer. Then write a section,
list it in `experiments.benchmark`, and give it a region of docs/performance.md::

    results = race(Contest("spsolve", DIRECT_PEERS), settings.applications(), settings)
    return report([results], results.findings("spsolve", mean=1.3), results.summary("`spsolve`"))

Contests of one invocation share their runs, so a peer is not timed twice on one system. With `--against COMMIT`,
a contest also times ours as it was at that commit (`releases`). Of `preconditioning`'s, only the paper's line does.
"""
