"""Many fits at once, spread over worker processes."""
