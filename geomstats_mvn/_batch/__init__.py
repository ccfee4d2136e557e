"""From the caller's arrays to checked blocks of bounded size, and back."""
