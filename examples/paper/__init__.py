"""The experiments of Lawson, Burrage, Mengersen and Weber dos Santos, repeated."""
