"""Back ends, each of which joins an operator, a preconditioner and an iteration."""
