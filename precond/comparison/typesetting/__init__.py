"""Tables and figures in the formats of a paper. Nothing here knows of preconditioners."""
