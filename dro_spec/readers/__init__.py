"""From problem files, and from the models of other libraries, to the matrix form."""
