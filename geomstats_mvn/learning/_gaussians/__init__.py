"""`Gaussians`: reading sets of samples, and estimating their moments."""
