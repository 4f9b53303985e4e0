"""Black-box tests of Sentinel."""
