"""What the operators compute, on NumPy arrays in float64. PyTorch's transforms end above this."""
