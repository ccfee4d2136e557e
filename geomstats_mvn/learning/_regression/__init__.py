"""`FisherRegression`: reading its covariates, its loss, and the fit that minimises that."""
