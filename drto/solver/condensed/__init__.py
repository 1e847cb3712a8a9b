"""Sequential quadratic programming in the space of the moves: the states are eliminated element by element."""
