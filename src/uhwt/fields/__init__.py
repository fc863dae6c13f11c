"""What is to be fitted, whatever it was read from: values with gaps, their positions and their constraints."""
