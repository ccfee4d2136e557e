"""`FisherMean` and `fisher_mean`, and the descent of the variance that other estimators use too."""
