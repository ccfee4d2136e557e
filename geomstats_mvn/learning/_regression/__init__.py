"""`FisherRegression`, its covariates and its gradient."""
