"""`FisherKMeans`, and Lloyd's iteration."""
