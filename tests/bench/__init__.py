"""Measures Ochre beside Redis and Valkey. Run it with `make bench`."""
