"""The image, the compose files and the ways to install, as an operator uses them."""
