"""`FisherNeighbors`, and its pruned search."""
