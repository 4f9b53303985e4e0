"""Black-box tests of snapshots and the append-only file."""
