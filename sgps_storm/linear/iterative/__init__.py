"""Methods that approach a solution, and prove how near they are."""
