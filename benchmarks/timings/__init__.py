"""Time, memory and precision, beside what `speed.py` measures."""
