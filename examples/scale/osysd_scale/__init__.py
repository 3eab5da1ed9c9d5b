"""An example device family: an imaginary scale that prints a line for each weighing."""
