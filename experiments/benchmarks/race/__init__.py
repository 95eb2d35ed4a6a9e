"""The race: each contender has a warm process of its own, and is stopped once its time no longer matters."""
