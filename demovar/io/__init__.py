"""Read tables, matrices and trees; match columns; write files safely."""
