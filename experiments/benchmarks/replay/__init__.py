"""Each stage's forced run is recorded once. The policy is then judged on the records, in seconds."""
