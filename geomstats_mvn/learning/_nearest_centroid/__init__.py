"""`FisherNearestCentroid`, and the reading of its class labels."""
