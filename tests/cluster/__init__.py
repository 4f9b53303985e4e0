"""Black-box tests of clusters."""
