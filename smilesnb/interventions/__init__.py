"""Did transmission change after an event? Contrasts, controls, effects and scenarios."""
