"""`FisherNeighbors`: a lower bound on the distance, and the search that it prunes."""
