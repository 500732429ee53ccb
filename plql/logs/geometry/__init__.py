"""From a log's rows to samples and drives, and their place along the road."""
