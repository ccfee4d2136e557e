"""Pictures of Gaussians. Each function takes and returns a Matplotlib Axes."""

from ._figures import plot_clusters, plot_gaussians, plot_path, plot_regression

__all__ = ["plot_clusters", "plot_gaussians", "plot_path", "plot_regression"]
