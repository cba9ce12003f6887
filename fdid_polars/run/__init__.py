"""Private: run a task over blocks of whole units, wherever they are. It knows no statistics."""
