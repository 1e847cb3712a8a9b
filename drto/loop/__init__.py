"""One scan's decisions, free of I/O and clocks: trigger, review, schedule, modes, the guard."""
