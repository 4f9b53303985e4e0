"""The fault campaign: real servers on a network of their own, hurt while clients write."""
