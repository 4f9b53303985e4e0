"""What each release stored, kept so that every later one is tested on it."""
