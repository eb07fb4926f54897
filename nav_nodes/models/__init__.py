"""How vehicles move and what sensors measure, with Jacobians. They know no mission."""
