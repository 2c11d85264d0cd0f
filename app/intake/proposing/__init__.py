"""All guessing: from a table to its plan, and the questions that are open."""
