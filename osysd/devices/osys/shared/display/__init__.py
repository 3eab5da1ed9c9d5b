"""What a terminal shows: its screen, a question to the operator, and its lamps."""
