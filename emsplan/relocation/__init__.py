"""Live advice: whom to send and which unit to move now, by a published plan or policy."""
