"""`FisherMean`, and the descent of the variance that other estimators use too."""
