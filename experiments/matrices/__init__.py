"""Where the matrices come from: the collection, random generators and model problems."""
